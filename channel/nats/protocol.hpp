#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace purlin::channel::nats {

/// Without its CRLF.
constexpr size_t max_control_line = 4096;
/// Headers included.
constexpr size_t max_payload = size_t{1} << 20;

/// What a client's bytes start with. The views point into those bytes.
struct Command {
    enum class Kind : uint8_t { incomplete, malformed, connect, publish, subscribe, unsubscribe, ping, pong };

    Kind kind = Kind::incomplete;
    /// How many bytes it took; for an incomplete one, how many it takes at least.
    size_t size = 0;
    std::string_view subject;
    std::string_view reply;  // empty if there is none, as are `queue` and `headers`
    std::string_view queue;
    std::string_view sid;
    std::string_view headers;
    /// A message's payload, the JSON of CONNECT, or NATS's words for what is malformed.
    std::string_view body;
    /// After how many messages UNSUB takes effect.
    uint64_t limit = 0;
};

Command parse_command(std::string_view bytes);

struct ConnectOptions {
    bool verbose = true;
    bool echo = true;
    bool headers = false;
    bool no_responders = false;
    std::string token;
};

/// Nothing, unless `json` is an object whose known members have the right types.
std::optional<ConnectOptions> parse_connect_options(std::string_view json);

constexpr size_t max_subject_words = 128;

enum class SubjectKind : uint8_t { invalid, literal, pattern };
SubjectKind classify_subject(std::string_view subject);

/// A message on its way to a client, as MSG or HMSG.
struct Delivery {
    /// Whether the subject and the reply would leave their line whole.
    bool is_writable() const;
    size_t frame_size() const;
    /// Writes frame_size() bytes, and returns their end.
    char* write_frame(char* out) const;

    std::string_view subject;
    std::string_view sid;
    std::string_view reply;
    std::string_view headers;
    std::string_view payload;
};

}  // namespace purlin::channel::nats
