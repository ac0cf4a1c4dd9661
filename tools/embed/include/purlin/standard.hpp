#pragma once

// A missing file ends the compilation, where #error would be followed by hundreds of other errors.
#if __cplusplus <= 202002L
#include "Purlin needs C++23, so compile with -std=c++23"
#endif
