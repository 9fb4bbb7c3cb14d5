#pragma once
#include "backend.h"

// SplitMix64's finalizer, as in engine/streams.py.
INLINE uint64 mix(uint64 bits) {
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
  return bits ^ bits >> 31;
}
