#include "stdlib/nif/object.hpp"
#include "vm/world/poller.hpp"

using namespace purlin::stdlib::nif;

namespace {

/// The descriptors that libraries wait on. Each request is answered once.
class Selector final : public Service {
public:
    struct Request {
        Term pid = Term::none();
        OwnedTerm message;
    };

    explicit Selector(Runtime& runtime) : runtime_(runtime), listener_(std::make_shared<Listener>(*this)) {}

    int ask(int descriptor, Object& object, Request reading, Request writing) {
        std::unique_lock guard(mutex_);
        Entry& entry = entries_.try_emplace(descriptor, Ref<Object>(object)).first->second;
        if (!reading.pid.is_none()) std::swap(entry.reading, reading);
        if (!writing.pid.is_none()) std::swap(entry.writing, writing);
        if (update(descriptor, entry)) return 0;
        guard.unlock();
        on_ready(descriptor, {true, true});  // like a regular file, what cannot be polled is always ready
        return 0;
    }

    int cancel(int descriptor, Readiness which) {
        Request reading, writing;
        take(descriptor, which, reading, writing);
        return (reading.pid.is_none() ? 0 : ERL_NIF_SELECT_READ_CANCELLED) |
               (writing.pid.is_none() ? 0 : ERL_NIF_SELECT_WRITE_CANCELLED);
    }

    int end(int descriptor, Object& object) {
        const int cancelled = cancel(descriptor, {true, true});
        std::unique_lock guard(mutex_);
        const auto removed = entries_.extract(descriptor);
        guard.unlock();
        object.notify(&ErlNifResourceTypeInit::stop, descriptor, 1);
        return cancelled | ERL_NIF_SELECT_STOP_CALLED;
    }

private:
    struct Entry {
        Ref<Object> object;
        Request reading{};
        Request writing{};
    };
    struct Listener final : PollListener {
        explicit Listener(Selector& owner) : selector(owner) {}
        void on_ready(int descriptor, Readiness ready) override { selector.on_ready(descriptor, ready); }
        Selector& selector;
    };

    bool update(int descriptor, const Entry& entry) {
        const Readiness interest{!entry.reading.pid.is_none(), !entry.writing.pid.is_none()};
        if (interest != Readiness{}) return runtime_.poller().watch(descriptor, interest, listener_);
        runtime_.poller().forget(descriptor);
        return true;
    }

    void take(int descriptor, Readiness which, Request& reading, Request& writing) {
        const std::lock_guard guard(mutex_);
        const auto found = entries_.find(descriptor);
        if (found == entries_.end()) return;
        if (which.readable) std::swap(found->second.reading, reading);
        if (which.writable) std::swap(found->second.writing, writing);
        update(descriptor, found->second);
    }

    void on_ready(int descriptor, Readiness ready) {
        Request reading, writing;
        take(descriptor, ready, reading, writing);
        for (const Request* request : {&reading, &writing})
            if (!request->pid.is_none()) runtime_.send(request->pid, request->message.get());
    }

    Runtime& runtime_;
    std::shared_ptr<Listener> listener_;
    std::mutex mutex_;
    std::map<int, Entry> entries_;
};

}  // namespace

int enif_select_x(ErlNifEnv* env, ErlNifEvent descriptor, ErlNifSelectFlags mode, void* data,
                  const ErlNifPid* pid, ERL_NIF_TERM message, ErlNifEnv* /*message_env*/) {
    Object& object = Object::holding(data);
    Runtime* runtime = object.type().get().library->runtime;
    if (descriptor < 0) return INT32_MIN | ERL_NIF_SELECT_INVALID_EVENT;
    if (!runtime) return INT32_MIN | ERL_NIF_SELECT_FAILED;
    auto& selector = runtime->service<Selector>();
    const Readiness which{(mode & ERL_NIF_SELECT_READ) != 0, (mode & ERL_NIF_SELECT_WRITE) != 0};
    if ((mode & ERL_NIF_SELECT_STOP) != 0) return selector.end(descriptor, object);
    if ((mode & ERL_NIF_SELECT_CANCEL) != 0) return selector.cancel(descriptor, which);
    if ((mode & ERL_NIF_SELECT_ERROR) != 0) return INT32_MIN | ERL_NIF_SELECT_NOTSUP;
    if (!pid && (!env || !env->process)) return INT32_MIN | ERL_NIF_SELECT_FAILED;

    const auto request = [&](bool is_wanted, Term event) -> Selector::Request {
        if (!is_wanted) return {};
        Heap heap;
        const bool is_custom = (mode & ERL_NIF_SELECT_CUSTOM_MSG) != 0;
        return {pid ? from_nif(pid->pid) : env->process->pid(),
                OwnedTerm(is_custom ? from_nif(message)
                                    : heap.make_tuple("select"_atom, object.to_term(heap), from_nif(message),
                                                      event))};
    };
    return selector.ask(descriptor, object, request(which.readable, "ready_input"_atom),
                        request(which.writable, "ready_output"_atom));
}

int enif_select(ErlNifEnv* env, ErlNifEvent descriptor, ErlNifSelectFlags mode, void* data,
                const ErlNifPid* pid, ERL_NIF_TERM ref) {
    return enif_select_x(env, descriptor, mode, data, pid, ref, nullptr);
}
