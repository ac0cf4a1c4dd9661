#pragma once

#include <memory>
#include <type_traits>
#include <utility>

namespace purlin::vm {

template <typename Signature>
class FunctionRef;
template <typename Signature>
class Callback;

/// A borrowed callable, for parameters that are not kept past the call.
template <typename R, typename... Args>
class FunctionRef<R(Args...)> {
public:
    template <typename F>
        requires(!std::is_same_v<std::remove_cvref_t<F>, FunctionRef> &&
                 std::is_invocable_r_v<R, F&, Args...>)
    FunctionRef(F&& callable)
        : callable_(const_cast<void*>(static_cast<const void*>(&callable))),
          invoke_([](void* target, Args... args) -> R {
              return (*static_cast<std::remove_reference_t<F>*>(target))(std::forward<Args>(args)...);
          }) {}

    R operator()(Args... args) const { return invoke_(callable_, std::forward<Args>(args)...); }

private:
    void* callable_;
    R (*invoke_)(void*, Args...);
};

/// An owned, move-only callable. It keeps <functional> out of the headers that every file includes.
template <typename R, typename... Args>
class Callback<R(Args...)> {
public:
    Callback() = default;
    template <typename F>
        requires(!std::is_same_v<F, Callback> && std::is_invocable_r_v<R, F&, Args...>)
    Callback(F callable) : target_(new Holder<F>(std::move(callable))) {}

    R operator()(Args... args) const { return target_->invoke(std::forward<Args>(args)...); }
    explicit operator bool() const { return target_ != nullptr; }

private:
    struct Target {
        virtual ~Target() = default;
        virtual R invoke(Args... args) = 0;
    };
    template <typename F>
    struct Holder final : Target {
        explicit Holder(F&& function) : callable(std::move(function)) {}
        R invoke(Args... args) override { return callable(std::forward<Args>(args)...); }
        F callable;
    };

    std::unique_ptr<Target> target_;
};

}  // namespace purlin::vm
