/* The loops for any processor: x86-64 and ARM64 both have vectors of two doubles. */

#include "job.h"

#define WIDTH 2
#define OUTPUTS_AT_ONCE 1
#define SET baseline
#include "loops.h"
