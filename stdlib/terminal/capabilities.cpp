#include "stdlib/terminal/capabilities.hpp"

#include <dlfcn.h>

#include <mutex>
#include <utility>

namespace purlin::stdlib {
namespace {

/// The part of libtinfo's interface that we use. Its header would define hundreds of macros.
struct Library {
    template <typename T>
    T* find(const char* symbol) {
        void* address = handle ? dlsym(handle, symbol) : nullptr;
        is_complete &= address != nullptr;
        return reinterpret_cast<T*>(address);
    }

    void* handle = dlopen("libtinfo.so.6", RTLD_LAZY | RTLD_LOCAL);
    bool is_complete = true;
    int (*setupterm)(const char*, int, int*) = find<int(const char*, int, int*)>("setupterm");
    void* (*set_curterm)(void*) = find<void*(void*)>("set_curterm");
    int (*del_curterm)(void*) = find<int(void*)>("del_curterm");
    int (*tgetflag)(const char*) = find<int(const char*)>("tgetflag");
    int (*tgetnum)(const char*) = find<int(const char*)>("tgetnum");
    char* (*tgetstr)(const char*, char**) = find<char*(const char*, char**)>("tgetstr");
    char* (*tigetstr)(const char*) = find<char*(const char*)>("tigetstr");
    char* (*tiparm)(const char*, ...) = find<char*(const char*, ...)>("tiparm");
    std::mutex mutex;
};

Library& library() {
    static Library loaded;
    return loaded;
}

/// libtinfo has one current terminal for the whole OS process. While this lives, that is `description`.
class Turn {
public:
    explicit Turn(void* const& description) : lock_(library().mutex) {
        if (*this) former_ = library().set_curterm(description);
    }
    ~Turn() {
        if (*this) library().set_curterm(former_);
    }
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;

    explicit operator bool() const { return library().is_complete; }
    const Library* operator->() const { return &library(); }

private:
    std::scoped_lock<std::mutex> lock_;
    void* former_ = nullptr;
};

std::optional<std::string> copy_of(const char* text) {
    return text ? std::optional<std::string>(text) : std::nullopt;
}

/// With %s or %l, libtinfo would take a number for an address.
bool takes_a_string(std::string_view format) {
    for (size_t at = 0; (at = format.find('%', at)) != format.npos; ++at) {
        if (format.substr(at).starts_with("%%")) {
            ++at;
            continue;
        }
        const size_t letter = format.find_first_not_of(":-+# .0123456789", at + 1);
        if (letter != format.npos && (format[letter] == 's' || format[letter] == 'l')) return true;
    }
    return false;
}

}  // namespace

Capabilities::~Capabilities() {
    if (!description_) return;
    const Turn tinfo(nullptr);
    tinfo->del_curterm(description_);
}

bool Capabilities::choose(const std::string& kind) {
    const Turn tinfo(nullptr);
    if (description_ && kind == kind_) return true;
    int reason = 0;  // without a place for it, a failure ends the OS process
    if (!tinfo || kind.empty()) return false;
    const bool is_known = tinfo->setupterm(kind.c_str(), -1, &reason) == 0;
    void* unused = tinfo->set_curterm(nullptr);
    if (is_known) {
        std::swap(description_, unused);
        kind_ = kind;
    }
    if (unused) tinfo->del_curterm(unused);
    return is_known;
}

bool Capabilities::flag(const std::string& code) {
    const Turn tinfo(description_);
    return description_ && tinfo->tgetflag(code.c_str()) > 0;
}

int Capabilities::number(const std::string& code) {
    const Turn tinfo(description_);
    return description_ ? tinfo->tgetnum(code.c_str()) : -1;
}

std::optional<std::string> Capabilities::text_by_code(const std::string& code) {
    const Turn tinfo(description_);
    if (!description_) return std::nullopt;
    // Termcap has two codes for moving left, "bc" and "le". Terminfo knows only the second.
    return copy_of(tinfo->tgetstr(code == "bc" ? "le" : code.c_str(), nullptr));
}

Capabilities::Text Capabilities::text_by_name(const std::string& name) {
    const Turn tinfo(description_);
    if (!description_) return {};
    const char* text = tinfo->tigetstr(name.c_str());
    if (reinterpret_cast<intptr_t>(text) == -1) return {};
    return {.is_string_capability = true, .value = copy_of(text)};
}

std::optional<std::string> Capabilities::expand(const std::string& format, const Parameters& parameters) {
    const Turn tinfo(nullptr);
    if (!tinfo || takes_a_string(format)) return std::nullopt;
    return copy_of(
        std::apply([&](auto... each) { return tinfo->tiparm(format.c_str(), each...); }, parameters));
}

std::vector<Capabilities::Names> Capabilities::all_of_type(const std::string& type) {
    if (!library().is_complete) return {};
    const auto column = [&](const char* suffix) {
        return static_cast<const char* const*>(dlsym(library().handle, (type + suffix).c_str()));
    };
    const auto *names = column("names"), *codes = column("codes"), *full_names = column("fnames");
    std::vector<Names> all;
    for (size_t i = 0; names && codes && full_names && names[i]; ++i)
        all.push_back({.name = names[i], .code = codes[i], .full_name = full_names[i]});
    return all;
}

}  // namespace purlin::stdlib
