#pragma once

#include <algorithm>

#include "stdlib/trace/session.hpp"

namespace purlin::stdlib {

/// How one session traces one process or port.
struct Subscription {
    SessionPtr session;
    TraceSettings settings;
};

/// Also drops those whose session or tracer has ended. False if the session already has another tracer.
inline bool change_subscription(vm::Runtime& runtime, std::vector<Subscription>& all,
                                const SessionPtr& session, const TraceSettings& change, bool enable) {
    std::erase_if(all, [&](const Subscription& old) {
        return !old.session->is_alive() || !runtime.is_alive(old.settings.tracer);
    });
    auto found = std::ranges::find(all, session, &Subscription::session);
    if (found == all.end())
        found = all.insert(found, {session, {}});
    else if (enable && !change.tracer.is_none() && change.tracer != found->settings.tracer)
        return false;
    found->settings.apply(change, enable);
    if (found->settings.tracer.is_none()) all.erase(found);
    return true;
}

}  // namespace purlin::stdlib
