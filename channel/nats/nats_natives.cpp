// The natives of purlin_nats_wire, which states what each does. A call sees one read or one chunk of output.

#include "channel/nats/nats_natives.hpp"

#include <algorithm>
#include <cstring>
#include <deque>
#include <string>
#include <utility>
#include <vector>

#include "channel/lines/lines.hpp"
#include "channel/nats/headers.hpp"
#include "channel/nats/protocol.hpp"

namespace purlin::channel {
namespace {

using namespace vm;
using namespace nats;
using Kind = Command::Kind;

constexpr size_t bytes_per_reduction = 128;

/// Turns commands into terms. They are copies, so that a message that waits does not hold on to a whole read.
class CommandList {
public:
    explicit CommandList(Heap& heap) : heap_(heap), list_(heap) {}

    void add(const Command& command) {
        const bool is_line = command.kind == Kind::publish && command.reply.empty() &&
                             command.headers.empty() && !command.body.contains('\n');
        if (!is_line || command.subject != lines_subject_) end_bundle();
        if (!is_line) return list_.push_back(to_term(command));
        lines_subject_ = command.subject;
        lines_.push_back(command.body);
    }

    void add(Term command) {
        end_bundle();
        list_.push_back(command);
    }

    Term finish() {
        end_bundle();
        return list_.finish();
    }

private:
    void end_bundle() {
        if (lines_.size() == 1) list_.push_back(publish(lines_subject_, single(lines_[0]), 1));
        if (lines_.size() > 1) {
            size_t size = 0;
            for (const std::string_view payload : lines_) size += payload.size() + 1;
            auto [lines, out] = heap_.allocate_binary(size);
            for (const std::string_view payload : lines_) {
                std::memcpy(out, payload.data(), payload.size());
                out += payload.size();
                *out++ = '\n';
            }
            const Term bundle = heap_.make_tuple("bundle"_atom, heap_.make_tuple("none"_atom, lines));
            list_.push_back(publish(lines_subject_, bundle, lines_.size()));
        }
        lines_.clear();
    }

    Term text_or_none(std::string_view text) {
        return text.empty() ? Term("none"_atom) : heap_.make_binary(text);
    }
    Term single(std::string_view payload) {
        return heap_.make_tuple("single"_atom, heap_.make_binary(payload));
    }
    Term malformed(std::string_view why) {
        return heap_.make_tuple("malformed"_atom, heap_.make_binary(why));
    }
    Term publish(std::string_view subject, Term message, size_t count) {
        return heap_.make_tuple("publish"_atom, heap_.make_binary(subject), message, Term::small(count));
    }

    Term to_term(const Command& command) {
        switch (command.kind) {
            case Kind::publish: return message(command);
            case Kind::subscribe:
                return heap_.make_tuple("subscribe"_atom, heap_.make_binary(command.sid),
                                        heap_.make_binary(command.subject), text_or_none(command.queue));
            case Kind::unsubscribe:
                return heap_.make_tuple("unsubscribe"_atom, heap_.make_binary(command.sid),
                                        Term::small(std::min<uint64_t>(command.limit, uint64_t{1} << 58)));
            case Kind::connect: return connect(command.body);
            case Kind::ping: return "ping"_atom;
            case Kind::pong: return "pong"_atom;
            case Kind::incomplete:
            case Kind::malformed: return malformed(command.body);
        }
        std::unreachable();
    }

    Term message(const Command& command) {
        if (command.reply.empty() && command.headers.empty())
            return publish(command.subject, single(command.body), 1);
        const Term reply = text_or_none(command.reply);
        Term envelope = Term::none();
        if (command.headers.empty()) {
            envelope = Map::of(heap_, {{"reply_to"_atom, reply}});
        } else if (const std::optional<Headers> parsed = parse_headers(command.headers)) {
            ListBuilder pairs(heap_);
            for (const Header& header : *parsed)
                pairs.push_back(
                    heap_.make_tuple(heap_.make_binary(header.name), heap_.make_binary(header.value)));
            const Term headers = pairs.finish();
            envelope = command.reply.empty()
                           ? Map::of(heap_, {{"headers"_atom, headers}})
                           : Map::of(heap_, {{"headers"_atom, headers}, {"reply_to"_atom, reply}});
        } else {
            return heap_.make_tuple("bad_headers"_atom, heap_.make_binary(command.subject));
        }
        const Term parts = heap_.make_tuple(heap_.make_binary(command.body), envelope, reply);
        return publish(command.subject, heap_.make_tuple("envelope"_atom, parts), 1);
    }

    Term connect(std::string_view json) {
        const std::optional<ConnectOptions> options = parse_connect_options(json);
        if (!options) return malformed("Parser Error");
        return heap_.make_tuple("connect"_atom,
                                Map::of(heap_, {{"verbose"_atom, Term::boolean(options->verbose)},
                                                {"echo"_atom, Term::boolean(options->echo)},
                                                {"headers"_atom, Term::boolean(options->headers)},
                                                {"no_responders"_atom, Term::boolean(options->no_responders)},
                                                {"token"_atom, heap_.make_binary(options->token)}}));
    }

    Heap& heap_;
    ListBuilder list_;
    std::string_view lines_subject_;
    std::vector<std::string_view> lines_;
};

bool may_be_in_run(const Command& command) {
    return command.kind == Kind::publish && command.headers.empty();
}

/// Calls `visit` with each command of a run.
template <typename Visit>
void for_each_in_run(std::string_view frames, Visit visit) {
    for (Command command = parse_command(frames); may_be_in_run(command); command = parse_command(frames)) {
        visit(command);
        frames.remove_prefix(command.size);
    }
}

Term distinct(Heap& heap, std::vector<std::string_view>& subjects) {
    std::ranges::sort(subjects);
    subjects.erase(std::ranges::unique(subjects).begin(), subjects.end());
    ListBuilder list(heap);
    for (const std::string_view subject : subjects) list.push_back(heap.make_binary(subject));
    return list.finish();
}

Term parse(Process& self, Binary input) {
    Heap& heap = self.heap();
    CommandList commands(heap);
    std::vector<std::string_view> subjects;
    size_t used = 0;
    Command next = parse_command(input.text());
    while (next.kind != Kind::incomplete) {
        const Command first = next;
        const size_t start = used;
        size_t count = 0;
        subjects.clear();
        for (; count == 0 || (may_be_in_run(first) && may_be_in_run(next)); ++count) {
            if (subjects.empty() || subjects.back() != next.subject) subjects.push_back(next.subject);
            used = next.kind == Kind::malformed ? input.size() : used + next.size;
            next = parse_command(input.text().substr(used));
        }
        if (count == 1)
            commands.add(first);
        else
            commands.add(heap.make_tuple("run"_atom, distinct(heap, subjects), Term::small(count),
                                         input.part(heap, start, used - start)));
    }
    self.consume(used / bytes_per_reduction);
    return heap.make_tuple(commands.finish(), input.part(heap, used, input.size() - used),
                           Term::small(next.size));
}

Term expand(Process& self, Binary frames) {
    CommandList commands(self.heap());
    for_each_in_run(frames.text(), [&](const Command& command) { commands.add(command); });
    self.consume(frames.size() / bytes_per_reduction);
    return commands.finish();
}

Term divide(Process& self, Binary frames, size_t most) {
    Heap& heap = self.heap();
    ListBuilder parts(heap);
    size_t start = 0;
    size_t end = 0;
    size_t count = 0;
    const auto end_part = [&] {
        parts.push_back(
            heap.make_tuple(Term::small(std::exchange(count, 0)), frames.part(heap, start, end - start)));
        start = end;
    };
    for_each_in_run(frames.text(), [&](const Command& command) {
        end += command.size;
        if (++count == most) end_part();
    });
    if (count != 0) end_part();
    self.consume(frames.size() / bytes_per_reduction);
    return parts.finish();
}

/// The items of a call of `encode`.
class Items {
public:
    explicit Items(Heap& heap) : heap_(heap) {}

    bool add(Term item) {
        if (item.is_binary()) {
            items_.push_back({.delivery = {.payload = text(item)}, .form = Form::bytes});
            return true;
        }
        if (!item.is_tuple()) return false;
        const Tuple fields(item);
        if (fields.size() == 3 && fields[0] == "run"_atom)
            for_each_in_run(text(fields[2]), [&, sid = text(fields[1])](const Command& sent) {
                items_.push_back(
                    {.delivery = {
                         .subject = sent.subject, .sid = sid, .reply = sent.reply, .payload = sent.body}});
            });
        else if (fields.size() == 3)
            items_.push_back(
                {.delivery = {
                     .subject = text(fields[0]), .sid = text(fields[1]), .payload = text(fields[2])}});
        else if (fields.size() == 4)
            items_.push_back(
                {.delivery = {.subject = text(fields[1]), .sid = text(fields[2]), .payload = text(fields[3])},
                 .form = Form::lines});
        else if (fields.size() == 5)
            items_.push_back({.delivery = {.subject = text(fields[0]),
                                           .sid = text(fields[1]),
                                           .reply = text(fields[3]),
                                           .headers = header_block(fields[4]),
                                           .payload = text(fields[2])}});
        else
            well_formed_ = false;
        return well_formed_;
    }

    /// Calls `on_bytes` or `on_message` for each piece of the output.
    template <typename OnBytes, typename OnMessage>
    void visit(OnBytes on_bytes, OnMessage on_message) const {
        for (const auto& [delivery, form] : items_) {
            if (form == Form::bytes) {
                on_bytes(delivery.payload);
            } else if (!delivery.is_writable()) {
                continue;
            } else if (form == Form::message) {
                on_message(delivery);
            } else {
                for_each_line(delivery.payload, [&](std::string_view line) {
                    on_message(Delivery{.subject = delivery.subject, .sid = delivery.sid, .payload = line});
                });
            }
        }
    }

private:
    enum class Form : uint8_t { message, lines, bytes };
    struct Item {
        Delivery delivery;
        Form form = Form::message;
    };

    std::string_view text(Term term) {
        well_formed_ = well_formed_ && term.is_binary();
        return term.is_binary() ? Binary(heap_, term).text() : "";
    }

    std::string_view header_block(Term pairs) {
        if (!list_length(pairs)) return "";
        Headers headers;
        for (const Term pair : List(pairs)) {
            well_formed_ = well_formed_ && pair.is_tuple() && Tuple(pair).size() == 2;
            if (well_formed_)
                headers.push_back(
                    {.name = std::string(text(Tuple(pair)[0])), .value = std::string(text(Tuple(pair)[1]))});
        }
        return blocks_.emplace_back(write_headers(headers));
    }

    Heap& heap_;
    std::vector<Item> items_;
    std::deque<std::string> blocks_;
    bool well_formed_ = true;
};

Result encode(Process& self, List list) {
    Items items(self.heap());
    for (const Term item : list)
        if (!items.add(item)) return badarg();
    size_t size = 0;
    items.visit([&](std::string_view bytes) { size += bytes.size(); },
                [&](const Delivery& delivery) { size += delivery.frame_size(); });
    auto [chunk, room] = self.heap().allocate_binary(size);
    char* out = reinterpret_cast<char*>(room);
    items.visit([&](std::string_view bytes) { out = std::ranges::copy(bytes, out).out; },
                [&](const Delivery& delivery) { out = delivery.write_frame(out); });
    self.consume(size / bytes_per_reduction);
    return chunk;
}

Term classify(Process& /*self*/, Binary subject) {
    const SubjectKind kind = classify_subject(subject.text());
    if (kind == SubjectKind::invalid) return "invalid"_atom;
    return kind == SubjectKind::literal ? "name"_atom : "pattern"_atom;
}

Term largest_payload(Process& /*self*/) { return Term::small(max_payload); }

}  // namespace

void register_nats_natives(NativeTable& table) {
    constexpr std::string_view module = "purlin_nats_wire";
    table.add<parse>(module, "parse");
    table.add<expand>(module, "expand");
    table.add<divide>(module, "divide");
    table.add<encode>(module, "encode");
    table.add<classify>(module, "classify");
    table.add<largest_payload>(module, "max_payload");
}

}  // namespace purlin::channel
