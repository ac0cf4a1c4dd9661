#include <catch2/catch.hpp>
#include <string>

#include "distribution/wire/frame_reader.hpp"
#include "distribution/wire/handshake.hpp"
#include "distribution/wire/name_table.hpp"
#include "distribution/wire/output_queue.hpp"
#include "vm/term/atom.hpp"
#include "vm/term/text.hpp"

using namespace purlin;
using namespace purlin::distribution;
using namespace std::string_literals;
using Event = Handshake::Event;

namespace {

/// Gives what `from` has to say to `to`, and returns the last event.
Event relay(Handshake& from, Handshake& to) {
    Event last = Event::more;
    for (const vm::ByteBuffer& packet : from.take_output()) last = to.receive(packet.bytes());
    return last;
}

template <typename Action>
std::string refusal(Action action) {
    try {
        action();
    } catch (const ProtocolError& error) {
        return error.reason;
    }
    return "none";
}

void push(OutputQueue& queue, int sender, const std::string& text) {
    Rope body;
    body.bytes.append(text);
    queue.push(vm::Term::local_pid(static_cast<uint64_t>(sender)), body);
}

std::string drain(OutputQueue& queue) {
    std::string wire;
    for (Rope batch; queue.take(batch); batch.clear()) wire += batch.bytes.text();
    return wire;
}

std::vector<std::string> messages_in(const std::string& wire, size_t piece) {
    std::vector<std::string> messages;
    FrameReader reader;
    for (size_t offset = 0; offset < wire.size(); offset += piece) {
        reader.feed(vm::as_bytes(std::string_view(wire).substr(offset, piece)),
                    [&](const WireMessage& message) {
                        messages.emplace_back(message.terms.begin(), message.terms.end());
                    });
    }
    return messages;
}

}  // namespace

TEST_CASE("a handshake authenticates both ends only if their cookies are the same") {
    const std::string listener_cookie = GENERATE("secret"s, "secreT"s);
    Handshake dialler =
        Handshake::dial({"a@host", 5, flag::supported | flag::published}, "b@host", "secret", 11);
    Handshake listener = Handshake::listen({"b@host", 6, flag::supported & ~flag::alias}, 22);
    REQUIRE(relay(dialler, listener) == Event::introduced);
    CHECK(listener.peer().name == "a@host");
    listener.admit(GENERATE(Handshake::Admission::ok, Handshake::Admission::alive), listener_cookie, false);
    CHECK(refusal([&] { listener.confirm(); }) == "bad_handshake");

    const std::string outcome = refusal([&] {
        do relay(listener, dialler);
        while (relay(dialler, listener) != Event::authenticated);
    });
    if (listener_cookie != "secret") {
        CHECK(outcome == "wrong_cookie");
        CHECK(dialler.awaits_verdict());
        CHECK(refusal([&] { listener.confirm(); }) == "bad_handshake");
        return;
    }
    listener.confirm();
    CHECK(relay(listener, dialler) == Event::authenticated);
    CHECK(dialler.peer().creation == 6);
    CHECK(dialler.agreed_flags() == (flag::supported & ~flag::alias));
}

TEST_CASE("a dialler refuses a listener that cannot show the cookie") {
    Handshake dialler = Handshake::dial({"a@host", 5, flag::supported}, "b@host", "secret", 11);
    Handshake listener = Handshake::listen({"b@host", 6, flag::supported}, 22);
    relay(dialler, listener);
    listener.admit(Handshake::Admission::ok, "", false);
    relay(listener, dialler);
    CHECK(refusal([&] { dialler.receive(vm::as_bytes("a0123456789abcdef")); }) == "wrong_cookie");
}

TEST_CASE("small messages of other senders pass a large one, and its sender's own wait behind it") {
    OutputQueue queue(flag::supported);
    const std::string large(3 * OutputQueue::fragment_bytes + 1, 'L');
    push(queue, 1, large);
    push(queue, 1, "after");
    push(queue, 2, "other");
    CHECK(queue.backlog(vm::Term::local_pid(1)) > large.size());
    CHECK(queue.backlog(vm::Term::local_pid(2)) < 100);
    CHECK((messages_in(drain(queue), 1000) == std::vector{"other"s, large, "after"s}));
    CHECK(queue.size() == 0);
}

TEST_CASE("messages of any size survive being read in pieces of any size") {
    OutputQueue queue(GENERATE(flag::supported, flag::mandatory));
    std::vector<std::string> sent;
    for (const size_t size :
         {size_t{1}, size_t{17}, size_t{32765}, size_t{32766}, size_t{65536}, OutputQueue::fragment_bytes,
          OutputQueue::fragment_bytes + 1, 2 * OutputQueue::fragment_bytes, size_t{2}}) {
        sent.emplace_back(size, static_cast<char>('a' + sent.size()));
        push(queue, 1, sent.back());
        queue.push_tick();
    }
    CHECK((messages_in(drain(queue), GENERATE(as<size_t>(), 7, 4099, 1 << 20)) == sent));
}

TEST_CASE("an atom that a first fragment caches serves frames that come before the last") {
    const std::string wire =
        "\0\0\0\x1b\x83\x45\0\0\0\0\0\0\0\1\0\0\0\0\0\0\0\2\1\x08\7\5hello"s + "\0\0\0\5\x83\x44\1\0\7"s;
    std::vector<vm::Term> seen;
    FrameReader().feed(vm::as_bytes(wire),
                       [&](const WireMessage& message) { seen.push_back(message.cached_atoms[0]); });
    CHECK((seen == std::vector{vm::intern("hello")}));
}

TEST_CASE("epmd's table gives a name to one node at a time, with a new creation each time") {
    NameTable table(4369, 100);
    const std::string description = "\x12\x34M\0\0\6\0\6\0\4node\0\0"s;
    const auto ask = [&](const std::string& request) {
        return std::string(table.answer(vm::as_bytes(request)).reply.text());
    };
    CHECK(ask("x" + description) == "v\0\0\0\0\x65"s);
    CHECK(ask("x" + description)[1] == 1);
    CHECK(ask("znode") == "w\0"s + description);
    CHECK(ask("n").substr(4) == "name node at port 4660\n");
    table.release("node");
    CHECK(ask("znode") == "w\1");
    CHECK(ask("x" + description) == "v\0\0\0\0\x67"s);
    CHECK(ask("x" + description.substr(0, 12)).empty());
}
