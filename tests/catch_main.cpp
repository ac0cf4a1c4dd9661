#define CATCH_CONFIG_MAIN
#include <catch2/catch.hpp>

// libstdc++ 12 counts on these members being inlined, which the tests' quick compilation leaves out.
template class std::allocator<char>;
template class std::allocator<wchar_t>;
