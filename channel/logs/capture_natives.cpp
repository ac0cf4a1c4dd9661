// The natives of purlin_log_capture, which states what each does.

#include <climits>
#include <csignal>
#include <system_error>

#include "channel/logs/log_natives.hpp"
#include "channel/logs/rank_capture.hpp"
#include "stdlib/os/environment.hpp"

namespace purlin::channel {
namespace {

using namespace vm;

/// Reads the fields of a map, and remembers whether any was missing or of the wrong type.
class Fields {
public:
    Fields(Process& self, Map map) : self_(self), map_(map) {}

    template <typename T>
    T get(Term key) {
        const Term value = map_.find(key);
        return check(Parameter<T>::accepts(value)) ? Parameter<T>::convert(self_, value) : T{};
    }
    List list(Term key) {
        return List(check(Parameter<List>::accepts(map_.find(key))) ? map_.find(key) : Term::nil());
    }
    std::string text(Term key) { return text_of(map_.find(key)); }
    std::string text_of(Term value) {
        return check(value.is_binary()) ? std::string(Binary(self_.heap(), value).text()) : std::string();
    }
    bool check(bool holds) {
        valid_ &= holds;
        return holds;
    }
    bool valid() const { return valid_; }

private:
    Process& self_;
    Map map_;
    bool valid_ = true;
};

Result start(Process& self, Map spec) {
    Fields fields(self, spec);
    RankSettings settings{.environment = self.runtime().service<stdlib::Environment>().entries(),
                          .directory = fields.text("directory"_atom),
                          .socket_path = fields.text("socket"_atom),
                          .file_label = fields.text("file_label"_atom),
                          .max_line = fields.get<size_t>("max_line"_atom),
                          .window = fields.get<size_t>("window"_atom),
                          .max_restarts = fields.get<size_t>("max_restarts"_atom),
                          .terminal = fields.get<bool>("tty"_atom),
                          .tee = fields.get<bool>("tee"_atom),
                          .streaming = fields.get<bool>("streaming"_atom)};
    if (auto* files = resource_cast<LogFiles>(spec.find("files"_atom))) settings.files = Ref(*files);
    for (const Term word : fields.list("command"_atom)) settings.arguments.push_back(fields.text_of(word));
    for (const Term entry : fields.list("env"_atom)) {
        if (!entry.is_tuple(2)) return badarg();
        const Tuple change(entry);
        const auto value =
            change[1] == atom::false_ ? std::nullopt : std::optional(fields.text_of(change[1]));
        stdlib::change_variable(settings.environment, fields.text_of(change[0]), value);
    }
    if (!fields.valid() || settings.arguments.empty() || settings.window < 2) return badarg();

    const Ref<RankCapture> capture = make_resource<RankCapture>(self.runtime(), std::move(settings));
    capture->start();
    return capture->to_term(self.heap());
}

Result read(Process& self, RankCapture& capture, Atom name) {
    using enum RankCapture::Depth;
    const std::pair<Term, RankCapture::Depth> depths[] = {
        {"some"_atom, some}, {"preview"_atom, preview}, {atom::all, all}, {"last"_atom, last}};
    for (const auto& [known, depth] : depths) {
        if (name != known) continue;
        self.consume(200);
        if (!capture.read_may_wait()) return capture.read(depth);
        return run_blocking(self, [held = Ref(capture), depth] {
            return guard_memory([&]() -> Result { return held->read(depth); });
        });
    }
    return badarg();
}

Term status(Process& self, RankCapture& capture) { return capture.status(self.heap()); }

Term events(Process& self, RankCapture& capture, size_t from) { return capture.events(self.heap(), from); }

Result recent(Process& self, RankCapture& capture, Atom name) {
    const std::optional<Stream> stream = stream_named(name);
    return stream ? capture.recent(self.heap(), *stream) : badarg();
}

Term watch(Process& self, RankCapture& capture) {
    capture.watch(self.pid());
    return atom::ok;
}

Term acknowledge(Process& /*self*/, RankCapture& capture, size_t upto) {
    capture.acknowledge(upto);
    return atom::ok;
}

Term set_streaming(Process& /*self*/, RankCapture& capture, bool streaming) {
    capture.set_streaming(streaming);
    return atom::ok;
}

Term answer(Process& /*self*/, RankCapture& capture, size_t request, Binary text) {
    capture.answer(request, text.text());
    return atom::ok;
}

Term signal(Process& /*self*/, RankCapture& capture, Atom name) {
    capture.signal(name == atom::kill ? SIGKILL : SIGTERM);
    return atom::ok;
}

Term close(Process& /*self*/, RankCapture& capture) {
    capture.close();
    return atom::ok;
}

Term failure(Heap& heap, std::string_view why) { return heap.make_tuple(atom::error, heap.make_binary(why)); }

Term open_files(Process& self, Binary stem, size_t max_size, size_t keep) {
    const Ref<LogFiles> files =
        make_resource<LogFiles>(self.runtime(), std::string(stem.text()), LogFiles::Rotation{max_size, keep});
    if (const auto why = files->open()) return failure(self.heap(), *why);
    return self.heap().make_tuple(atom::ok, files->to_term(self.heap()));
}

Term close_files(Process& /*self*/, LogFiles& files) {
    files.close();
    return atom::ok;
}

Term hostname(Process& self) {
    std::array<char, HOST_NAME_MAX + 1> name{};
    ::gethostname(name.data(), HOST_NAME_MAX);
    return self.heap().make_binary(std::string_view(name.data()));
}

Term make_private_folder(Process& self) {
    std::string parent = self.runtime().service<stdlib::Environment>().get("TMPDIR").value_or("");
    if (!parent.starts_with('/')) parent = "/tmp";
    std::string path = parent + "/purlin-XXXXXX";
    if (!::mkdtemp(path.data()))
        return failure(self.heap(), parent + ": " + std::generic_category().message(errno));
    return self.heap().make_tuple(atom::ok, self.heap().make_binary(path));
}

}  // namespace

void register_capture_natives(NativeTable& table) {
    constexpr std::string_view module = "purlin_log_capture";
    table.add<start>(module, "start");
    table.add<read>(module, "read");
    table.add<status>(module, "status");
    table.add<events>(module, "events");
    table.add<recent>(module, "recent");
    table.add<watch>(module, "watch");
    table.add<acknowledge>(module, "acknowledge");
    table.add<set_streaming>(module, "set_streaming");
    table.add<answer>(module, "answer");
    table.add<signal>(module, "signal");
    table.add<close>(module, "close");
    table.add<hostname>(module, "hostname");
    table.add_blocking<open_files>(module, "open_files");
    table.add_blocking<close_files>(module, "close_files");
    table.add_blocking<make_private_folder>(module, "make_private_folder");
}

}  // namespace purlin::channel
