#include "purlin/actor_ref.hpp"

#include "tools/embed/term_access.hpp"

namespace purlin {
namespace {

Term request_of(const Term& message, bool wants_box) {
    return Term::tuple({Term::atom(wants_box ? "$ask_original" : "$ask"), message});
}

}  // namespace

AnyActorRef AnyActorRef::from_term(const Term& term) {
    const bool has_gate = term.type() == Term::Type::tuple && term.elements().size() == 2 &&
                          term[1].type() == Term::Type::tuple;
    if ((has_gate ? term[0] : term).type() != Term::Type::pid) term.reject("an actor");
    if (!term.origin()) term.reject("known to be from a node");
    return {*term.origin(), term};
}

bool AnyActorRef::is_remote() const {
    const vm::Term actor = TermAccess::borrow(actor_);
    return (actor.is_tuple() ? TermAccess::borrow(actor_[0]) : actor).is_external();
}

bool AnyActorRef::tell_term(const Term& message) const {
    if (is_bounded()) return node_->call("purlin_guardian", "tell", actor_, message).is_atom("ok");
    node_->send(actor_, message);
    return true;
}

bool AnyActorRef::tell_box(const Term& message) const {
    if (!is_remote()) return tell_term(message);
    node_->call("purlin_host_actor", "refuse_box", pid());
    return false;
}

Term AnyActorRef::deliverable(internals::Sealed message) const {
    if (message.is_boxed && is_remote()) throw AskError(Atom{"boxed_message"});
    return std::move(message.term);
}

Term AnyActorRef::ask_term(const Term& message, std::chrono::milliseconds timeout, bool wants_box) const {
    const Term answer = node_->call("purlin_actor_asking", "ask", actor_, request_of(message, wants_box),
                                    std::optional(timeout));
    if (!answer[0].is_atom("ok")) throw AskError(answer[1]);
    return answer[1];
}

AnyAskFuture AnyActorRef::start_asking(const Term& message, std::chrono::milliseconds timeout,
                                       bool wants_box) const {
    return {*node_, actor_, request_of(message, wants_box), timeout};
}

std::vector<Term> ActorDirectory::look_up(std::string_view kind, std::string_view name) const {
    return node_->call("purlin_host_directory", "look_up", Term::tuple({Term::atom(kind), name})).elements();
}

}  // namespace purlin
