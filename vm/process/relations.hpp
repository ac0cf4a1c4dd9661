#pragma once

#include <memory>
#include <optional>

#include "vm/support/callback.hpp"
#include "vm/term/packing.hpp"

namespace purlin::vm {

/// When a reference stops being an alias of its process.
enum class AliasMode : uint8_t {
    inactive,
    explicit_unalias,
    reply,            // on the first message
    demonitor,        // with its monitor
    reply_demonitor,  // with its monitor, which the first message removes
};

/// A monitor that a process holds.
struct Monitor {
    OwnedTerm target;             // where the demonitor goes: a pid, a port or {Name, Node}
    OwnedTerm item;               // how the message names the target, if not as `target`
    OwnedTerm tag;                // what replaces 'DOWN', if anything
    Term type = Term::none();     // process, port or time_offset
    bool has_alias_form = false;  // whether its holder knows the reference as an AliasRef
    bool is_priority = false;
};

/// A monitor that another holds on a process or port.
struct Watcher {
    OwnedTerm pid;
    OwnedTerm ref;
    Term name = Term::none();  // if it was made by name
};

/// The links, monitors and aliases of one process or port. It only keeps the books, and sends nothing.
class Relations {
public:
    Relations();
    ~Relations();

    /// False if the link was already there. Its priority is set either way.
    bool add_link(Term other, bool is_priority = false);
    bool is_priority_link(Term other) const;
    /// For a link signal, which has no effect while our own unlink awaits its acknowledgement.
    void accept_link(Term other);
    /// Deactivates the link. Returns the integer to send in the unlink signal, if there was a link.
    std::optional<Term> begin_unlink(Term other);
    void finish_unlink(Term other, Term id);
    /// For an unlink or link_exit signal. False if there was no active link.
    bool remove_link(Term other);
    void for_each_link(FunctionRef<void(Term other)> visit) const;

    // `ref` is a local reference of any form.
    void add_monitor(Term ref, Monitor monitor);
    Monitor* find_monitor(Term ref);
    /// Also ends an alias that is tied to the monitor.
    std::optional<Monitor> take_monitor(Term ref);
    /// Gives each reference in its plain form.
    void for_each_monitor(FunctionRef<void(Term ref, const Monitor&)> visit) const;
    void set_alias(Term ref, AliasMode mode, bool is_priority = false);
    AliasMode alias_mode(Term ref) const;
    bool is_priority_alias(Term ref) const;
    /// Whether any link, monitor or alias may bring a priority message.
    bool takes_priority_messages() const;

    // `ref` is any reference.
    void add_watcher(Term pid, Term ref, Term name);
    void remove_watcher(Term ref);
    void for_each_watcher(FunctionRef<void(const Watcher&)> visit) const;

private:
    struct Tables;
    std::unique_ptr<Tables> tables_;
};

}  // namespace purlin::vm
