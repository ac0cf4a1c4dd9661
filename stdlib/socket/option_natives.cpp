// setopt and getopt, for the OS's options and for the VM's own, which have the level `otp`.

#include "stdlib/files/file_support.hpp"
#include "stdlib/socket/control_messages.hpp"
#include "stdlib/socket/endpoint.hpp"
#include "stdlib/socket/option_table.hpp"
#include "stdlib/socket/socket_natives.hpp"

#include <sys/socket.h>

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

/// As prim_socket numbers them.
enum OwnOption : uint16_t {
    debug = 1001,
    reports_wraps = 1002,
    controlling_process = 1003,
    read_size = 1004,
    read_control_size = 1006,
    write_control_size = 1007,
    descriptor = 1008,
    meta = 1009,
    use_registry = 1010,
    select_read = 1011,
    domain = 1999,
};

Result unknown_own_option(Process& self, int64_t number) {
    Heap& heap = self.heap();
    return self.raise(atom::error,
                      invalid(heap, heap.make_tuple("otp_socket_option"_atom, heap.make_integer(number))));
}

Term not_owner(Heap& heap) { return make_error(heap, invalid(heap, "not_owner"_atom)); }

bool set_flag(bool& flag, Term value) {
    if (value.is_boolean()) flag = value == atom::true_;
    return value.is_boolean();
}

bool set_size(size_t& size, Term value, size_t by_default) {
    const auto given = to_int(value, 1);
    if (!given && value != "default"_atom) return false;
    size = given ? static_cast<size_t>(*given) : by_default;
    return true;
}

bool set_read_size(Settings& settings, Term value) {
    const bool has_count = value.is_tuple() && Tuple(value).size() == 2;
    const auto count = has_count ? to_int(Tuple(value)[0], 1) : 0;
    if (!count ||
        !set_size(settings.read_size, has_count ? Tuple(value)[1] : value, Settings::default_read_size))
        return false;
    settings.read_count = static_cast<size_t>(*count);
    return true;
}

Result set_own_option(Process& self, Endpoint& socket, int64_t number, Term value) {
    Settings& settings = socket.settings;
    const auto answer = [&](bool is_valid) {
        return is_valid ? atom::ok : invalid(self.heap(), "value"_atom);
    };
    switch (number) {
        case debug: return answer(set_flag(settings.debug, value));
        case reports_wraps: return answer(set_flag(settings.reports_wraps, value));
        case select_read: return answer(set_flag(socket.selects_after_reading, value));
        case read_size: return answer(set_read_size(settings, value));
        case read_control_size:
            return answer(set_size(settings.read_control_size, value, Settings::default_control_size));
        case write_control_size:
            return answer(set_size(settings.write_control_size, value, Settings::default_control_size));
        case use_registry:  // there is no leaving it
            if (value == atom::true_ && !settings.use_registry) socket.join_registry();
            return answer(value == atom::true_);
        case meta:
            if (self.pid() != socket.owner()) return not_owner(self.heap());
            socket.meta = OwnedTerm(value);
            return atom::ok;
        default: return unknown_own_option(self, number);
    }
}

/// None for an unknown option.
Term own_option(Heap& heap, const Endpoint& socket, int64_t number) {
    const Settings& settings = socket.settings;
    switch (number) {
        case debug: return Term::boolean(settings.debug);
        case reports_wraps: return Term::boolean(settings.reports_wraps);
        case select_read: return Term::boolean(socket.selects_after_reading);
        case use_registry: return Term::boolean(settings.use_registry);
        case controlling_process: return socket.owner();
        case read_size:
            return settings.read_count == 0
                       ? Term::small(settings.read_size)
                       : heap.make_tuple(Term::small(settings.read_count), Term::small(settings.read_size));
        case read_control_size: return Term::small(settings.read_control_size);
        case write_control_size: return Term::small(settings.write_control_size);
        case descriptor:
            return Term::small(socket.origin && !socket.origin->is_copied ? socket.origin->descriptor
                                                                          : socket.descriptor());
        case meta: return socket.meta.copy_to(heap);
        case domain: return name_of(family_names(), socket.kind.family);
        default: return Term::none();
    }
}

Result change_owner(Process& self, Endpoint& socket, Term pid) {
    {
        const std::scoped_lock lock(socket.mutex);
        if (!socket.is_open()) return make_error(self.heap(), "closed"_atom);
        if (self.pid() != socket.owner()) return not_owner(self.heap());
    }
    if (!pid.is_local_pid()) return invalid(self.heap(), "value"_atom);
    socket.give_to(pid);
    return atom::ok;
}

struct OptionId {
    static std::optional<OptionId> of(Term level_term, Term number_term) {
        const auto level = to_level(level_term);
        const auto number = to_int(number_term);
        return level && number ? std::optional(OptionId{*level, *number}) : std::nullopt;
    }

    int level;
    int number;
};

Result set_other_option(Process& self, Endpoint& socket, Term level, Term number, Term value,
                        bool is_native) {
    Heap& heap = self.heap();
    if (level == "otp"_atom && number.is_small())
        return set_own_option(self, socket, number.small_value(), value);
    const auto id = OptionId::of(level, number);
    const Codec* codec = id ? find_option(id->level, id->number) : nullptr;
    if (!id || (!is_native && (!codec || !codec->encode))) return invalid(heap, "socket_option"_atom);
    const Encoded bytes = is_native ? native_bytes(self, value) : codec->encode(self, value);
    if (!bytes)
        return is_native ? make_error(heap, invalid(heap, "value"_atom)) : invalid(heap, "value"_atom);
    return ok_or_errno(self, setsockopt(socket.descriptor(), id->level, id->number, bytes->data(),
                                        static_cast<socklen_t>(bytes->size())));
}

Result set_option(Process& self, Endpoint& socket, Term level, Integer number, Term value, size_t is_native) {
    if (level == "otp"_atom && number == Term::small(int{controlling_process}))
        return change_owner(self, socket, value);
    return while_open<set_other_option>(self, socket, level, number, value, is_native != 0);
}

/// `bytes` is the room for the value, and may also tell the OS what is wanted.
Term read_option(Process& self, const Endpoint& socket, OptionId id, std::string bytes,
                 decltype(Codec::decode) decode) {
    auto size = static_cast<socklen_t>(bytes.size());
    if (getsockopt(socket.descriptor(), id.level, id.number, bytes.data(), &size) != 0)
        return posix_error(self.heap(), errno);
    return make_ok(self.heap(), decode(self, std::string_view(bytes).substr(0, size)));
}

Result get_option(Process& self, Endpoint& socket, Term level, Integer number) {
    if (level == "otp"_atom && number.is_small()) {
        const Term value = own_option(self.heap(), socket, number.small_value());
        return value.is_none() ? unknown_own_option(self, number.small_value()) : make_ok(self.heap(), value);
    }
    const auto id = OptionId::of(level, number);
    const Codec* codec = id ? find_option(id->level, id->number) : nullptr;
    if (!id || !codec || !codec->decode) return invalid(self.heap(), "socket_option"_atom);
    return read_option(self, socket, *id, std::string(codec->size, '\0'), codec->decode);
}

/// `wanted` is `integer`, `boolean`, a size in bytes, or a binary for the OS to fill.
Result get_native_option(Process& self, Endpoint& socket, Term level, Integer number, Term wanted) {
    constexpr int max_size = 1 << 24;
    Heap& heap = self.heap();
    const auto id = OptionId::of(level, number);
    if (!id) return badarg();
    if (wanted == "integer"_atom || wanted == "boolean"_atom) {
        const Codec& codec = wanted == "integer"_atom ? codec::integer : codec::boolean;
        return read_option(self, socket, *id, std::string(codec.size, '\0'), codec.decode);
    }
    const auto as_binary = [](Process& process, std::string_view bytes) {
        return process.heap().make_binary(bytes);
    };
    if (wanted.is_binary())
        return read_option(self, socket, *id, std::string(Binary(heap, wanted).text()), as_binary);
    if (!wanted.is_integer()) return invalid(heap, "value"_atom);
    const auto size = to_int(wanted, 0, max_size);
    return size ? read_option(self, socket, *id, std::string(static_cast<size_t>(*size), '\0'), as_binary)
                : posix_error(heap, EINVAL);
}

/// The other kind of argument, `value`, is for SCTP's options.
Result get_option_with(Process& self, Endpoint& socket, Term level, Integer number, Atom kind,
                       Term argument) {
    if (kind != "native"_atom) return invalid(self.heap(), "socket_option"_atom);
    return get_native_option(self, socket, level, number, argument);
}

}  // namespace

void register_option_natives(NativeTable& table) {
    table.add<set_option>("prim_socket", "nif_setopt");
    table.add<while_open<get_option>>("prim_socket", "nif_getopt");
    table.add<while_open<get_native_option>>("prim_socket", "nif_getopt").until(28);
    table.add<while_open<get_option_with>>("prim_socket", "nif_getopt").since(29);
}

}  // namespace purlin::stdlib::sockets
