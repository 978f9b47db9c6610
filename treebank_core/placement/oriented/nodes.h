// The layout of waves and filters; see nodes.py. The nodes number a multiple of eight.
#pragma once

#include "../../compiled/complexes.h"

enum { PAIRS = 24, NEAR_PAIRS = 8 };
#define NEAR 0.25f
enum { REAL, IMAG, WEIGHT, LEVER };
