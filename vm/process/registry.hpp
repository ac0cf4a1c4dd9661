#pragma once

#include <memory>
#include <vector>

#include "vm/term/term.hpp"

namespace purlin::vm {

/// The registered names of local processes and ports. Safe to use from any thread.
class Registry {
public:
    Registry();
    ~Registry();

    /// False if the name is taken, or `owner` already has one.
    bool add(Term name, Term owner);
    /// Returns the former owner, or none.
    Term remove_name(Term name);
    /// A port calls this as it closes.
    void remove_owner(Term owner);

    /// The pid or port, or none. It takes no lock.
    Term whereis(Term name) const;
    /// The name, or none.
    Term name_of(Term owner) const;
    std::vector<Term> names() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace purlin::vm
