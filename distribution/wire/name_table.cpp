#include "distribution/wire/name_table.hpp"

#include "vm/term/text.hpp"

namespace purlin::distribution {
namespace {

constexpr uint8_t register_request = 'x', port_request = 'z', names_request = 'n', kill_request = 'k';
constexpr uint8_t register_reply = 'v', old_register_reply = 'y', port_reply = 'w';

bool is_listable(std::string_view name) {
    return !name.empty() && name.size() <= UINT8_MAX && vm::is_valid_utf8(name) &&
           std::ranges::none_of(name, [](uint8_t letter) { return letter <= ' '; });
}

}  // namespace

NameTable::Answer NameTable::answer(Bytes request) try {
    WireReader reader(request);
    Answer answer;
    const auto kind = reader.read<uint8_t>();
    if (kind == register_request) return add(reader.rest());
    if (kind == port_request) {
        const auto node = nodes_.find(reader.take_all_text());
        answer.reply.push_back(port_reply);
        answer.reply.push_back(node == nodes_.end() ? 1 : 0);
        if (node != nodes_.end()) answer.reply.append(node->second);
    } else if (kind == names_request) {
        answer.reply.append_big_endian(uint32_t{own_port_});
        for (const auto& [name, description] : nodes_) {
            const auto port = WireReader(vm::as_bytes(description)).read<uint16_t>();
            answer.reply.append("name " + name + " at port " + std::to_string(port) + "\n");
        }
    } else if (kind == kill_request) {
        answer.reply.append("NO");
    }
    return answer;
} catch (const ProtocolError&) {
    return {};
}

NameTable::Answer NameTable::add(Bytes description) {
    constexpr uint16_t first_with_wide_creations = 6;
    constexpr uint32_t narrow_creations = 3;
    WireReader reader(description);
    reader.take(4);  // the port, the kind of node and the transport
    const auto highest_version = reader.read<uint16_t>();
    reader.read<uint16_t>();  // the lowest version
    const std::string name(reader.take_text(reader.read<uint16_t>()));
    reader.take(reader.read<uint16_t>());  // extra bytes

    Answer answer;
    const bool accepted =
        is_listable(name) && nodes_.size() < max_names &&
        nodes_.try_emplace(name, description.begin(), description.end() - std::ssize(reader.rest())).second;
    if (accepted) answer.registered = name;
    creation_ = std::max(creation_ + 1, narrow_creations + 1);
    const bool is_wide = highest_version >= first_with_wide_creations;
    answer.reply.push_back(is_wide ? register_reply : old_register_reply);
    answer.reply.push_back(accepted ? 0 : 1);
    if (is_wide)
        answer.reply.append_big_endian(creation_);
    else
        answer.reply.append_big_endian(static_cast<uint16_t>(creation_ % narrow_creations + 1));
    return answer;
}

}  // namespace purlin::distribution
