/* The loops for processors with AVX-512. */

#include "job.h"

#ifdef __x86_64__

#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,fma")
#endif

#define WIDTH 8
#define OUTPUTS_AT_ONCE 3
#define SET avx512
#include "loops.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

#endif
