// Include this first, to round every product before it is added. All processors then give the same bits.
#pragma once

#ifdef __clang__
#pragma STDC FP_CONTRACT OFF
#else
#pragma GCC optimize("fp-contract=off")
#endif

#include "loops.h"
