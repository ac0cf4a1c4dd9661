#pragma once

#include "purlin/context.hpp"

namespace purlin {

/// Joins lambdas into one handler for a std::variant, with one for each alternative.
template <typename... Handlers>
struct MessageHandlers : Handlers... {
    using Handlers::operator()...;
    using TakesAlternatives = void;
};
template <typename... Handlers>
MessageHandlers(Handlers...) -> MessageHandlers<Handlers...>;

namespace internals {

/// How `Handler` is called for the messages of an actor. `Parts` are what it is given: the message itself, or
/// the alternatives of a variant.
template <typename Handler, typename Message, typename... Parts>
struct Handling {
    template <typename Part>
    using Result = std::invoke_result_t<Handler&, Context<Message>&, const Part&>;

    static constexpr bool check() {
        constexpr bool takes_all = (std::invocable<Handler&, Context<Message>&, const Parts&> && ...);
        static_assert(takes_all || is_variant<Message>,
                      "purlin: a handler takes (purlin::Context<Message>&, const Message&)");
        static_assert(takes_all || !is_variant<Message>,
                      "purlin: a handler takes (purlin::Context<Message>&, const Alternative&) for every "
                      "alternative of the variant");
        if constexpr (takes_all) {
            constexpr bool concludes =
                ((std::is_void_v<Result<Parts>> || std::same_as<Result<Parts>, ActorTask> ||
                  std::convertible_to<Result<Parts>, ActorResult>) &&
                 ...);
            static_assert(concludes,
                          "purlin: a handler returns nothing, an ActorResult or an ActorTask; answer with "
                          "context.reply");
            return concludes;
        }
        return false;
    }
    static constexpr bool may_suspend() { return (std::same_as<Result<Parts>, ActorTask> || ...); }

    /// `owner` keeps `message` for a coroutine.
    static ActorResult run(Handler& handler, Context<Message>& context, const Message& message,
                           const std::shared_ptr<const void>& owner) {
        const auto give = [&]<typename Part>(const Part& part) -> ActorResult {
            if constexpr (std::is_void_v<Result<Part>>) {
                handler(context, part);
                return {};
            } else if constexpr (std::same_as<Result<Part>, ActorTask>) {
                const ActorTask task = handler(context, part);
                task.keep(owner);
                task.rethrow();
                return {};
            } else {
                return handler(context, part);
            }
        };
        if constexpr ((std::same_as<Parts, Message> && ...))
            return give(message);
        else
            return std::visit(give, message);
    }
};

template <typename Handler, typename Message>
struct HandlingOf : Handling<Handler, Message, Message> {};

template <typename Handler, typename... Ts>
    requires(requires { typename Handler::TakesAlternatives; } ||
             !std::invocable<Handler&, Context<std::variant<Ts...>>&, const std::variant<Ts...>&>)
struct HandlingOf<Handler, std::variant<Ts...>> : Handling<Handler, std::variant<Ts...>, Ts...> {};

}  // namespace internals
}  // namespace purlin
