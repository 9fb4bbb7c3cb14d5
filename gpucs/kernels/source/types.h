// Types and helpers that depend on no back end.
#pragma once
#include "generated/config.h" // `real`, and the sizes that are fixed at build time

using int64 = long long;
using uint64 = unsigned long long;
using byte = unsigned char;

#define PRAGMA(text) _Pragma(#text)

constexpr int WARP_SIZE = 32;
constexpr real PI = 3.14159265358979323846;
constexpr real EPSILON = BY_PRECISION(0x1p-52, 0x1p-23f);
constexpr real SMALLEST_NORMAL = BY_PRECISION(0x1p-1022, 0x1p-126f);
constexpr real LARGEST_FINITE = BY_PRECISION(0x1.fffffffffffffp1023, 0x1.fffffep127f);

// If `first` is NaN, these return `second`. Where `second` is NaN, CUDA's own functions for reals differ from them.
template <class Number> constexpr Number min(Number first, Number second) { return first < second ? first : second; }
template <class Number> constexpr Number max(Number first, Number second) { return first > second ? first : second; }
template <class Number> constexpr Number square(Number number) { return number * number; }
template <class Item> constexpr void swap(Item& first, Item& second) {
  const Item spare = first;
  first = second;
  second = spare;
}
constexpr int64 round_up(int64 number, int64 step) { return (number + step - 1) / step * step; }

// A value, and what breaks its ties.
struct Ranked {
  real value;
  BY_PRECISION(int64, int) rank; // so that there is no padding

  constexpr bool operator<(Ranked other) const {
    return (value < other.value) | ((value == other.value) & (rank < other.rank));
  }
};
