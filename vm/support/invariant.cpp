#include "vm/support/invariant.hpp"

#include <cstdio>
#include <cstdlib>

#include "vm/support/environment.hpp"

namespace purlin::vm {

#ifdef PURLIN_SANITIZED
const bool checks_invariants = true;
#else
const bool checks_invariants = environment_variable("PURLIN_CHECKS") == "1";
#endif

void broken_invariant(const char* claim, const char* file, int line) {
    (void)std::fprintf(stderr, "purlin: a fault in the VM: %s:%d expects %s\n", file, line, claim);
    std::abort();
}

}  // namespace purlin::vm
