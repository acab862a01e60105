/* The loops for processors with AVX2. */

#include "job.h"

#ifdef __x86_64__

#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define WIDTH 4
#define OUTPUTS_AT_ONCE 1
#define SET avx2
#include "loops.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

#endif
