// Checks that whatever a NATS client sends gives the same bounded commands however it is divided, and that a
// message reaches its subscribers as one frame that says the same.

#include <cstdlib>
#include <string>

#include "channel/nats/headers.hpp"
#include "channel/nats/protocol.hpp"

namespace {

using namespace purlin::channel::nats;
using Kind = Command::Kind;

void require(bool holds) {
    if (!holds) std::abort();
}

/// With the subscription's id left out, MSG has the syntax of PUB.
void check_delivery(const Command& sent) {
    const Delivery delivery{.subject = sent.subject,
                            .sid = "7",
                            .reply = sent.reply,
                            .headers = sent.headers,
                            .payload = sent.body};
    std::string frame(delivery.frame_size(), '\0');
    require(delivery.is_writable() && delivery.write_frame(frame.data()) == frame.data() + frame.size());
    const size_t operation = frame.find("MSG");
    frame.replace(operation, 3, "PUB").erase(operation + 4 + sent.subject.size(), 2);
    if (frame.find('\n') > max_control_line) return;
    const Command got = parse_command(frame);
    require(got.kind == Kind::publish && got.size == frame.size() && got.subject == sent.subject &&
            got.reply == sent.reply && got.headers == sent.headers && got.body == sent.body);
}

void check_headers(std::string_view block) {
    // Whatever the bytes are, as a name or a value they make one header and no more.
    const std::string hostile =
        write_headers({{.name = "n" + std::string(block), .value = std::string(block)}});
    require(parse_headers(hostile).value().size() == 1);
    if (const std::optional<Headers> headers = parse_headers(block))
        require(parse_headers(write_headers(*headers)) == headers);
}

/// Reads as a connection does: it parses again only once it has as much as the parser asked for.
std::string commands_of(std::string_view bytes, size_t piece) {
    std::string record;
    size_t held = 0;
    for (;;) {
        const Command command = parse_command(bytes.substr(0, held));
        if (command.kind == Kind::malformed) return record.append(command.body);
        require(command.size != 0 && command.size <= max_control_line + max_payload + 4);
        require((command.size > held) == (command.kind == Kind::incomplete));
        if (command.kind == Kind::incomplete) {
            if (command.size > bytes.size()) return record;
            held = std::min(bytes.size(), std::max(command.size, held + piece));
            continue;
        }
        if (command.kind == Kind::publish) check_delivery(command);
        if (!command.headers.empty()) check_headers(command.headers);
        if (command.kind == Kind::connect) record += parse_connect_options(command.body) ? 'y' : 'n';
        record += {static_cast<char>(command.kind), static_cast<char>(classify_subject(command.subject))};
        for (const std::string_view field :
             {command.subject, command.reply, command.queue, command.sid, command.headers, command.body})
            record.append(field) += '|';
        bytes.remove_prefix(command.size);
        held -= command.size;
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    if (size == 0) return -1;
    const std::string_view bytes(reinterpret_cast<const char*>(data) + 1, size - 1);
    require(commands_of(bytes, 1 + data[0]) == commands_of(bytes, size));
    return 0;
}
