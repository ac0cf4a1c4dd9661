#include "channel/logs/rank_capture.hpp"

#include <csignal>
#include <system_error>

#include "channel/logs/line_format.hpp"
#include "channel/logs/write_all.hpp"
#include "stdlib/os/environment.hpp"
#include "vm/term/map.hpp"
#include "vm/world/poller.hpp"
#include "vm/world/world.hpp"

namespace purlin::channel {
namespace {

using namespace vm;

constexpr size_t max_batch = size_t{256} << 10;
/// A reading below this suggests waiting a moment for more.
constexpr size_t worthwhile_batch = size_t{8} << 10;
/// More than Linux buffers for a Unix socket.
constexpr size_t socket_capacity = size_t{512} << 10;

// The exit statuses that a shell gives for these failures.
constexpr int status_not_found = 127;
constexpr int status_cannot_run = 126;

std::string words_for(int error) { return std::generic_category().message(error); }

}  // namespace

class RankCapture::Alarm final : public PollListener {
public:
    explicit Alarm(RankCapture& capture) : capture_(capture) {}
    void on_ready(int descriptor, Readiness /*ready*/) override { capture_->on_ready(descriptor); }

private:
    Ref<RankCapture> capture_;
};

RankCapture::RankCapture(Runtime& runtime, RankSettings settings)
    : runtime_(runtime),
      settings_(std::move(settings)),
      outputs_{StreamCapture(settings_.max_line), StreamCapture(settings_.max_line)},
      socket_(*this, settings_.max_line),
      events_(settings_.window) {}

void RankCapture::run(std::vector<std::string> environment) {
    stdlib::ChildCommand command{.program = settings_.arguments.front(),
                                 .arguments = settings_.arguments,
                                 .environment = std::move(environment),
                                 .directory = settings_.directory,
                                 .takes_terminal = settings_.terminal,
                                 .dies_with_node = true};
    int error = 0;
    {
        const std::scoped_lock hold(lock_);
        if (phase_ != Phase::ready && (phase_ != Phase::finished || !settings_.restartable)) return;
        send_signal(SIGKILL);  // to what the last run has left behind
        phase_ = Phase::starting;
        pid_ = stop_signal_ = 0;
        killed_ = false;
        std::optional<std::string_view> address;
        if (!settings_.socket_path.empty()) {
            if (const int refusal = socket_.bind(settings_.socket_path))
                notice("ranks get no log socket: " + words_for(refusal));
            else
                address = settings_.socket_path;
        }
        stdlib::change_variable(command.environment, "BOOTSTRAP_LOG_CHANNEL", address);
        error = open_descriptors(command);
    }
    if (error != 0) {
        on_start({.error = error});
        return;
    }
    const Ref<RankCapture> self(*this);
    runtime_.service<stdlib::Keeper>().start(
        std::move(command), {.on_start = [self](stdlib::ChildStart start) { self->on_start(start); },
                             .on_exit = [self](int status) { self->on_exit(status); }});
}

int RankCapture::open_descriptors(stdlib::ChildCommand& command) {
    std::vector<Descriptor>& ends = command.descriptors;
    ends.emplace_back();
    for (StreamCapture& output : outputs_)
        if (!ends.emplace_back(output.open(settings_.terminal))) return errno;
    if (!settings_.takes_input) return 0;
    ends[STDIN_FILENO] =
        settings_.terminal
            ? input_.share_terminal(outputs_[index_of(Stream::out)].descriptor(), ends[STDOUT_FILENO].get())
            : input_.open_pipe();
    return ends[STDIN_FILENO] ? 0 : errno;
}

void RankCapture::on_start(stdlib::ChildStart start) {
    const std::scoped_lock hold(lock_);
    pid_ = start.pid;
    if (start.error == 0) {
        Heap heap;
        events_.push(heap.make_tuple("started"_atom, Term::small(pid_)));
        if (stop_signal_ != 0) send_signal(stop_signal_);
        if (paused_) send_signal(SIGSTOP);
    } else {
        notice((start.in_directory ? "cannot enter " + settings_.directory
                                   : "cannot run " + settings_.arguments.front()) +
               ": " + words_for(start.error));
        status_ = start.error == ENOENT && !start.in_directory ? status_not_found : status_cannot_run;
    }
    if (phase_ == Phase::starting) phase_ = start.error == 0 ? Phase::running : Phase::exited;
    wake_reader();
}

void RankCapture::on_exit(int status) {
    const std::scoped_lock hold(lock_);
    status_ = status;
    if (phase_ == Phase::running) phase_ = Phase::exited;
    wake_reader();
}

void RankCapture::signal(int number) {
    const std::scoped_lock hold(lock_);
    if (number == SIGTERM || number == SIGKILL) stop_signal_ = number;
    if (number == SIGSTOP || number == SIGCONT) paused_ = number == SIGSTOP;
    if (number == SIGKILL) {
        killed_ |= phase_ == Phase::running || (phase_ == Phase::exited && has_open_output());
        wake_reader();
    }
    send_signal(number);
}

void RankCapture::send_signal(int number) {
    if (pid_ != 0) runtime_.service<stdlib::Keeper>().signal_group(pid_, number);
}

void RankCapture::retire() {
    const std::scoped_lock hold(lock_);
    settings_.restartable = false;
    wake_reader();
}

void RankCapture::post(Term event) {
    const std::scoped_lock hold(lock_);
    events_.push(event);
    wake_reader();
}

size_t RankCapture::write_input(std::string_view bytes) {
    const std::scoped_lock hold(lock_);
    return input_.write(bytes);
}

void RankCapture::end_input() {
    const std::scoped_lock hold(lock_);
    input_.end();
}

void RankCapture::close() {
    const std::scoped_lock hold(lock_);
    phase_ = Phase::finished;
    settings_.restartable = false;
    input_.close();
    while (!watched_.empty()) on_close(watched_.back());
    for (StreamCapture& output : outputs_) output.close();
    socket_.close();
    events_.acknowledge(SIZE_MAX);
}

void RankCapture::watch(Term reader) {
    const std::scoped_lock hold(lock_);
    reader_ = reader;
    if (phase_ == Phase::starting || events_.room() == 0) return;
    std::vector<int> descriptors = socket_.descriptors();
    for (const StreamCapture& output : outputs_) descriptors.push_back(output.descriptor());
    for (const int descriptor : descriptors) {
        if (descriptor < 0 || is_watched(descriptor)) continue;
        watched_.push_back(descriptor);
        runtime_.poller().watch(descriptor, {.readable = true}, std::make_shared<Alarm>(*this));
    }
}

void RankCapture::on_ready(int descriptor) {
    const std::scoped_lock hold(lock_);
    on_close(descriptor);
    wake_reader();
}

void RankCapture::on_close(int descriptor) {
    if (std::erase(watched_, descriptor) != 0) runtime_.poller().forget(descriptor);
}

bool RankCapture::is_watched(int descriptor) const {
    return std::ranges::find(watched_, descriptor) != watched_.end();
}

void RankCapture::wake_reader() {
    if (!reader_.is_none()) runtime_.send(std::exchange(reader_, Term::none()), "readable"_atom);
}

Term RankCapture::read(Depth depth) {
    const std::scoped_lock in_order(read_lock_);
    Term flow = "idle"_atom;
    bool ending = false;
    {
        const std::scoped_lock hold(lock_);
        // Lines wait for the `started` event, which says whose they are, unless a barrier wants them now.
        if (depth == Depth::some && phase_ != Phase::starting) flow = read_some();
        if (depth >= Depth::all) read_all();
        if (depth >= Depth::all || (depth == Depth::preview && events_.room() != 0))
            for (const Stream stream : streams) emit(stream, outputs_[index_of(stream)].preview());
        if (depth == Depth::prompt && events_.room() != 0)
            for (const Stream stream : streams) emit_prompt(stream);
        ending = depth == Depth::last && phase_ == Phase::exited;
        if (ending)
            for (const Stream stream : streams) close_stream(stream);
    }
    write_copies();
    if (ending) conclude();
    return flow;
}

Term RankCapture::read_some() {
    if (events_.room() == 0) return "idle"_atom;
    const size_t limit = std::min(max_batch, settings_.window / 2);
    const bool socket_quiet =
        std::ranges::all_of(socket_.descriptors(), [&](int descriptor) { return is_watched(descriptor); });
    size_t bytes = socket_quiet ? 0 : socket_.serve(limit);
    for (const Stream stream : streams)
        if (!is_watched(outputs_[index_of(stream)].descriptor())) bytes += read_stream(stream, limit);
    if (bytes == 0) return "idle"_atom;
    return bytes < worthwhile_batch ? "trickle"_atom : "flood"_atom;
}

void RankCapture::read_all() {
    socket_.serve(socket_capacity);
    for (const Stream stream : streams) {
        // Reading the pipe's capacity gets all that was written before the call, and ends even if more comes.
        const size_t capacity = outputs_[index_of(stream)].capacity();
        for (size_t total = 0; total < capacity;) {
            const size_t bytes = read_stream(stream, max_batch);
            if (bytes == 0) break;
            total += bytes;
        }
    }
}

size_t RankCapture::read_stream(Stream stream, size_t limit) {
    std::string* const raw = settings_.tee ? &copies_[index_of(stream)].raw : nullptr;
    StreamCapture::Reading reading = outputs_[index_of(stream)].read(limit, raw);
    emit(stream, std::move(reading.lines));
    if (reading.ended) close_stream(stream);
    return reading.bytes;
}

void RankCapture::close_stream(Stream stream) {
    StreamCapture& output = outputs_[index_of(stream)];
    on_close(output.descriptor());
    emit(stream, output.close());
}

void RankCapture::conclude() {
    const std::scoped_lock hold(lock_);
    Heap heap;
    while (!watched_.empty()) on_close(watched_.back());
    socket_.close();
    const size_t cut = outputs_[0].cut_lines() + outputs_[1].cut_lines() + socket_.cut_lines();
    const Term details = Map::of(heap, {{"cut_lines"_atom, Term::small(cut)},
                                        {"killed"_atom, Term::boolean(killed_)},
                                        {atom_of(Stream::out), recent_batches(heap, Stream::out)},
                                        {atom_of(Stream::err), recent_batches(heap, Stream::err)}});
    events_.push(heap.make_tuple("exited"_atom, Term::small(status_), details));
    phase_ = Phase::finished;
}

void RankCapture::on_post(Stream stream, std::string_view lines) { emit(stream, LineBlock::copy_of(lines)); }

void RankCapture::on_flush_request(uint64_t number) {
    Heap heap;
    events_.push(heap.make_tuple("flush_request"_atom, Term::small(number)));
}

void RankCapture::emit(Stream stream, LineBlock lines) {
    if (lines.size == 0) return;
    const int64_t time = runtime_.world().wall_time() / microsecond;
    recent_[index_of(stream)].append(time, lines.text());
    if (settings_.files) copy_for_file(stream, time, lines.text());
    if (!settings_.streaming) return;
    Heap heap;
    const size_t bytes = lines.buffer->capacity();
    const Term text = heap.make_binary(std::move(lines.buffer), 0, lines.size);
    events_.push(heap.make_tuple("lines"_atom, atom_of(stream), Term::small(time), text), bytes);
}

void RankCapture::emit_prompt(Stream stream) {
    const std::string_view text = outputs_[index_of(stream)].prompt();
    if (text.empty() || !settings_.streaming) return;
    Heap heap;
    const Term time = Term::small(runtime_.world().wall_time() / microsecond);
    events_.push(heap.make_tuple("prompt"_atom, atom_of(stream), time, heap.make_binary(text)), text.size());
}

void RankCapture::copy_for_file(Stream stream, int64_t time, std::string_view lines) {
    ByteBuffer& copy = copies_[index_of(stream)].for_file;
    if (settings_.json_files)
        append_json_records(copy, settings_.file_label + json_origin(pid_, name_of(stream), time), lines);
    else
        append_labelled(copy, settings_.file_label, lines);
}

void RankCapture::notice(std::string_view text) {
    Heap heap;
    events_.push(heap.make_tuple("notice"_atom, heap.make_binary(text)));
}

void RankCapture::write_copies() {
    for (const Stream stream : streams) {
        const Copies copies = std::exchange(copies_[index_of(stream)], {});
        write_all(runtime_, descriptor_of(stream), copies.raw);
        if (copies.for_file.empty()) continue;
        if (const auto failure = settings_.files->append(stream, copies.for_file.text())) {
            const std::scoped_lock hold(lock_);
            notice(*failure);
        }
    }
}

bool RankCapture::has_open_output() const {
    return std::ranges::any_of(outputs_, [](const auto& output) { return output.descriptor() >= 0; });
}

Term RankCapture::status(Heap& heap) {
    const std::scoped_lock hold(lock_);
    Term phase = "running"_atom;
    // A wrapping shell dies of SIGTERM at once, but the program that it started is owed the whole grace.
    if (phase_ == Phase::exited && stop_signal_ != SIGTERM) phase = "lingering"_atom;
    if (phase_ == Phase::exited && !has_open_output()) phase = "exited"_atom;
    if (phase_ == Phase::finished)
        phase = events_.empty() && !settings_.restartable ? "done"_atom : "finished"_atom;
    ListBuilder due(heap);
    if (std::ranges::any_of(outputs_, &StreamCapture::has_preview)) due.push_back("preview"_atom);
    if (settings_.takes_input && std::ranges::any_of(outputs_, &StreamCapture::has_prompt))
        due.push_back("prompt"_atom);
    return heap.make_tuple(phase, due.finish());
}

void RankCapture::set_streaming(bool streaming) {
    const std::scoped_lock hold(lock_);
    settings_.streaming = streaming;
}

void RankCapture::answer(uint64_t request, std::string_view text) {
    const std::scoped_lock hold(lock_);
    socket_.answer(request, text);
}

Term RankCapture::events(Heap& heap, size_t from) {
    const std::scoped_lock hold(lock_);
    return events_.list_from(heap, from);
}

void RankCapture::acknowledge(size_t upto) {
    const std::scoped_lock hold(lock_);
    events_.acknowledge(upto);
}

Term RankCapture::recent(Heap& heap, Stream stream) {
    const std::scoped_lock hold(lock_);
    return recent_batches(heap, stream);
}

Term RankCapture::recent_batches(Heap& heap, Stream stream) const {
    ListBuilder list(heap);
    for (const auto& [time, lines] : recent_[index_of(stream)].batches())
        list.push_back(heap.make_tuple(Term::small(time), heap.make_binary(std::string_view(lines))));
    return list.finish();
}

}  // namespace purlin::channel
