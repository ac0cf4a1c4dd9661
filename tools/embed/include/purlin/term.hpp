#pragma once

// Erlang values, and their conversions to and from C++.

#if __cplusplus < 202002L
#include "purlin/standard.hpp"
#endif

#include "purlin/convert.hpp"
#include "purlin/convert_choices.hpp"
#include "purlin/term_value.hpp"
