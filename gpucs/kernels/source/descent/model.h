// A function's quadratic model, as compiler/ir/quadratic.py makes it. Each lane has its own problem.
#pragma once
#define LANES_ARE_APART
#include "descent/model_call.h"
#include "generated/objective.h"

FLATTEN INLINE void evaluate_model(const ModelCall& call) {
  const Taps others = {nullptr, reinterpret_cast<real*>(call.outputs + 1)};
  const vreal value = objective_value(call.frame, call.scratch, call.data, call.run_data, call.integers, others);
  call.outputs[0] = value == value ? value : splat(INF);
}

#if !IS_CUDA
EXPORT NOINLINE void evaluator(const ModelCall& call) { evaluate_model(call); }
#endif
