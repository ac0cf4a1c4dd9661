// The natives of purlin_log_capture, which states what each does.

#include <climits>
#include <system_error>

#include "channel/logs/job_signals.hpp"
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

Result create(Process& self, Map spec) {
    Fields fields(self, spec);
    RankSettings settings{.directory = fields.text("directory"_atom),
                          .socket_path = fields.text("socket"_atom),
                          .file_label = fields.text("file_label"_atom),
                          .max_line = fields.get<size_t>("max_line"_atom),
                          .window = fields.get<size_t>("window"_atom),
                          .json_files = fields.get<bool>("json_files"_atom),
                          .restartable = fields.get<bool>("restartable"_atom),
                          .takes_input = fields.get<bool>("takes_input"_atom),
                          .terminal = fields.get<bool>("tty"_atom),
                          .tee = fields.get<bool>("tee"_atom),
                          .streaming = fields.get<bool>("streaming"_atom)};
    if (auto* files = resource_cast<LogFiles>(spec.find("files"_atom))) settings.files = Ref(*files);
    for (const Term word : fields.list("command"_atom)) settings.arguments.push_back(fields.text_of(word));
    if (!fields.valid() || settings.arguments.empty() || settings.window < 2) return badarg();
    return make_resource<RankCapture>(self.runtime(), std::move(settings))->to_term(self.heap());
}

Result run(Process& self, RankCapture& capture, List variables) {
    std::vector<std::string> environment;
    for (const Term term : variables) {
        if (!term.is_tuple(2)) return badarg();
        const Tuple variable(term);
        if (!variable[0].is_binary() || !variable[1].is_binary()) return badarg();
        environment.emplace_back(Binary(self.heap(), variable[0]).text())
            .append("=")
            .append(Binary(self.heap(), variable[1]).text());
    }
    capture.run(std::move(environment));
    return atom::ok;
}

Result read(Process& self, RankCapture& capture, Atom name) {
    using enum RankCapture::Depth;
    const std::pair<Term, RankCapture::Depth> depths[] = {{"some"_atom, some},
                                                          {"prompt"_atom, prompt},
                                                          {"preview"_atom, preview},
                                                          {atom::all, all},
                                                          {"last"_atom, last}};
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

Result signal(Process& /*self*/, RankCapture& capture, Atom name) {
    const std::optional<int> number = signal_named(name);
    if (!number) return badarg();
    capture.signal(*number);
    return atom::ok;
}

Term retire(Process& /*self*/, RankCapture& capture) {
    capture.retire();
    return atom::ok;
}

Term post(Process& /*self*/, RankCapture& capture, Term event) {
    capture.post(event);
    return atom::ok;
}

Term write_input(Process& /*self*/, RankCapture& capture, Binary bytes) {
    return Term::small(capture.write_input(bytes.text()));
}

Term end_input(Process& /*self*/, RankCapture& capture) {
    capture.end_input();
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
    table.add<create>(module, "create");
    table.add<run>(module, "run");
    table.add<retire>(module, "retire");
    table.add<post>(module, "post");
    table.add<write_input>(module, "write_input");
    table.add<end_input>(module, "end_input");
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
