#pragma once

#include <span>
#include <vector>

#include "vm/term/term.hpp"

namespace purlin::vm {

/// While one of these lives, the atoms that its thread makes stay unknown to `find_atom` and `atom_count`,
/// until they are woken or anyone else makes them. So code can be read ahead of need, and no program can
/// tell.
class DormantAtoms {
public:
    /// Adds each dormant atom that the thread meets to `met`. With null it does nothing.
    explicit DormantAtoms(std::vector<Term>* met);
    ~DormantAtoms();
    DormantAtoms(const DormantAtoms&) = delete;
    DormantAtoms& operator=(const DormantAtoms&) = delete;

    /// False once the table has so many atoms that new ones could not be dormant.
    static bool are_possible();
    static size_t count();
    static void wake(std::span<const Term> atoms);
};

}  // namespace purlin::vm
