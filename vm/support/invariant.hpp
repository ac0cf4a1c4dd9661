#pragma once

namespace purlin::vm {

/// Whether assertions are evaluated, freed literals and code are poisoned, and collector stress verifies what
/// it collects. Always so under a sanitizer, and otherwise if PURLIN_CHECKS is 1, as it is for the tests.
extern const bool checks_invariants;

[[noreturn, gnu::cold]] void broken_invariant(const char* claim, const char* file, int line);

}  // namespace purlin::vm

/// States what the VM itself guarantees. Never for what bytecode, a peer or a user can get wrong.
#define PURLIN_ASSERT(claim)                                                 \
    do {                                                                     \
        if (::purlin::vm::checks_invariants && !(claim)) [[unlikely]]        \
            ::purlin::vm::broken_invariant(#claim, __FILE_NAME__, __LINE__); \
    } while (false)

/// For paths so hot that even asking would show. Only the sanitizer builds have these.
#ifdef PURLIN_SANITIZED
#define PURLIN_ASSERT_HOT(claim) ((claim) ? void() : __builtin_trap())
#else
#define PURLIN_ASSERT_HOT(claim) void()
#endif
