/* A library target needs one source file. All the code is in cargo's archive. */
#include "amrpoisson.h"
