#include "tools/embed/channel_terms.hpp"

#include <algorithm>

namespace purlin::embed {
namespace {

using Settings = std::vector<std::pair<Term, Term>>;

/// The index of `atom` among `names`, which are in the order of the values of `Enum`.
template <typename Enum>
Enum value_named(const Term& atom, std::initializer_list<std::string_view> names) {
    const auto* found =
        std::ranges::find_if(names, [&](std::string_view name) { return atom.is_atom(name); });
    if (found == names.end()) atom.reject("known of a channel");
    return static_cast<Enum>(found - names.begin());
}

void add_unless_empty(Settings& settings, const char* key, const std::string& text) {
    if (!text.empty()) settings.emplace_back(Atom{key}, text);
}

}  // namespace

std::unexpected<ChannelError> failure(Node& node, const Term& outcome) {
    const Term reason = outcome[1];
    const auto kind = value_named<ChannelError::Kind>(
        reason.type() == Term::Type::tuple ? reason[0] : reason,
        {"not_found", "schema", "restart_disabled", "restart_budget_exhausted", "payload_too_large",
         "bad_option", "timeout", "lost", "no_subscribers", "bad_pattern", "not_durable", "no_home",
         "several_homes", "no_store", "other_home", "home_away", "store", "not_subscribed", "bad_offset"});
    return std::unexpected(ChannelError{kind, node.call(channels, "format_error", reason).text()});
}

ChannelResult<void> result_of(Node& node, const Term& outcome) {
    if (outcome.is_atom("ok")) return {};
    return failure(node, outcome);
}

Term options_of(const ChannelOptions& options, RestartPolicy by_default) {
    const auto restarts = options.restart.value_or(by_default).max_restarts;
    Settings settings{
        {Atom{"restart"}, restarts ? Term::tuple({Atom{"one_for_one"}, *restarts}) : Term::atom("never")}};
    if (options.schema) settings.emplace_back(Atom{"schema"}, options.schema->text());
    if (!options.home.empty())
        settings.emplace_back(Atom{"durable"}, Atom{options.home});
    else if (options.durable)
        settings.emplace_back(Atom{"durable"}, true);
    Settings limits;
    if (options.retain_bytes) limits.emplace_back(Atom{"bytes"}, *options.retain_bytes);
    if (options.retain_for) limits.emplace_back(Atom{"seconds"}, options.retain_for->count());
    if (!limits.empty()) settings.emplace_back(Atom{"retain"}, Term::map(limits));
    if (options.key_window) settings.emplace_back(Atom{"key_seconds"}, options.key_window->count());
    return Term::map(settings);
}

Term options_of(const SubscriptionOptions& options) {
    constexpr std::string_view overflows[] = {"block", "drop", "disconnect"};
    Settings settings{{Atom{"overflow"}, Term::atom(overflows[static_cast<size_t>(options.overflow)])},
                      {Atom{"envelopes"}, true}};
    // The member of a durable group has a smaller default.
    if (options.max_pending != SubscriptionOptions().max_pending)
        settings.emplace_back(Atom{"max_pending"}, options.max_pending);
    if (options.from == SubscriptionOptions::start)
        settings.emplace_back(Atom{"from"}, Atom{"start"});
    else if (options.from)
        settings.emplace_back(Atom{"from"}, *options.from);
    add_unless_empty(settings, "consumer", options.consumer);
    add_unless_empty(settings, "group", options.group);
    return Term::map(settings);
}

Term options_of(const AppendOptions& options) {
    Settings settings;
    add_unless_empty(settings, "key", options.key);
    if (!options.headers.empty()) settings.emplace_back(Atom{"headers"}, options.headers);
    return Term::map(settings);
}

ChannelEvent event_of(Node& node, const Term& event) {
    ChannelEvent result{
        .kind = value_named<ChannelEvent::Kind>(event[0], {"message", "dropped", "gap", "closed", "damaged"}),
        .value = event[2],
        .channel = event[1].text(),
        .subscriber = event[4],
        .node = &node};
    for (const auto& [key, value] : event[3].entries()) {
        if (key.is_atom("offset")) result.offset = value.as<uint64_t>();
        if (key.is_atom("reply_to")) result.reply_to = value.text();
        if (key.is_atom("headers")) result.headers = value.as<ChannelHeaders>();
    }
    return result;
}

StoredChannel stored_of(const Term& info) {
    const auto field = [&](const char* key) { return info.find(Atom{key}).value_or(Term()); };
    return {.name = field("name").text(),
            .home = field("home").as<Atom>().name,
            .first = field("first").as<uint64_t>(),
            .next = field("next").as<uint64_t>(),
            .bytes = field("bytes").as<uint64_t>(),
            .consumers = field("consumers").as<std::map<std::string, uint64_t>>(),
            .groups = field("groups").as<std::vector<std::string>>()};
}

}  // namespace purlin::embed
