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

void RankCapture::start() {
    std::optional<std::string_view> address;
    if (!settings_.socket_path.empty()) {
        const std::scoped_lock hold(lock_);
        if (const int error = socket_.bind(settings_.socket_path))
            notice("ranks get no log socket: " + words_for(error));
        else
            address = settings_.socket_path;
    }
    stdlib::change_variable(settings_.environment, "BOOTSTRAP_LOG_CHANNEL", address);
    spawn();
}

void RankCapture::spawn() {
    stdlib::ChildCommand command{.program = settings_.arguments.front(),
                                 .arguments = settings_.arguments,
                                 .environment = settings_.environment,
                                 .directory = settings_.directory,
                                 .takes_terminal = settings_.terminal,
                                 .dies_with_node = true};
    command.descriptors.emplace_back();
    int error = 0;
    {
        const std::scoped_lock hold(lock_);
        for (StreamCapture& output : outputs_)
            if (!command.descriptors.emplace_back(output.open(settings_.terminal))) error = errno;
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

void RankCapture::on_start(stdlib::ChildStart start) {
    const std::scoped_lock hold(lock_);
    pid_ = start.pid;
    if (start.error == 0) {
        Heap heap;
        events_.push(heap.make_tuple("started"_atom, Term::small(pid_)));
        if (stop_signal_ != 0) runtime_.service<stdlib::Keeper>().signal_group(pid_, stop_signal_);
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
    stop_signal_ = number;
    if (pid_ != 0) runtime_.service<stdlib::Keeper>().signal_group(pid_, number);
}

void RankCapture::close() {
    const std::scoped_lock hold(lock_);
    phase_ = Phase::finished;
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
        ending = depth == Depth::last && phase_ == Phase::exited;
        if (ending)
            for (const Stream stream : streams) close_stream(stream);
    }
    write_copies();
    if (ending && conclude()) spawn();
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

bool RankCapture::conclude() {
    const std::scoped_lock hold(lock_);
    Heap heap;
    if (status_ != 0 && stop_signal_ == 0 && restarts_ < settings_.max_restarts) {
        if (pid_ != 0) runtime_.service<stdlib::Keeper>().signal_group(std::exchange(pid_, 0), SIGKILL);
        events_.push(heap.make_tuple("restarted"_atom, Term::small(status_), Term::small(++restarts_)));
        phase_ = Phase::starting;
        return true;
    }
    while (!watched_.empty()) on_close(watched_.back());
    socket_.close();
    const size_t cut = outputs_[0].cut_lines() + outputs_[1].cut_lines() + socket_.cut_lines();
    const Term recent = Map::of(heap, {{atom_of(Stream::out), heap.make_binary(recent_[0].text())},
                                       {atom_of(Stream::err), heap.make_binary(recent_[1].text())}});
    events_.push(heap.make_tuple("exited"_atom, Term::small(status_), Term::small(cut), recent));
    phase_ = Phase::finished;
    return false;
}

void RankCapture::on_post(Stream stream, std::string_view lines) { emit(stream, LineBlock::copy_of(lines)); }

void RankCapture::on_flush_request(uint64_t number) {
    Heap heap;
    events_.push(heap.make_tuple("flush_request"_atom, Term::small(number)));
}

void RankCapture::emit(Stream stream, LineBlock lines) {
    if (lines.size == 0) return;
    recent_[index_of(stream)].append(lines.text());
    if (settings_.files)
        append_labelled(copies_[index_of(stream)].for_file, settings_.file_label, lines.text());
    if (!settings_.streaming) return;
    Heap heap;
    const size_t bytes = lines.buffer->capacity();
    const Term time = Term::small(runtime_.world().wall_time() / microsecond);
    const Term text = heap.make_binary(std::move(lines.buffer), 0, lines.size);
    events_.push(heap.make_tuple("lines"_atom, atom_of(stream), time, text), bytes);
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

Term RankCapture::status(Heap& heap) {
    const std::scoped_lock hold(lock_);
    const bool open =
        std::ranges::any_of(outputs_, [](const auto& output) { return output.descriptor() >= 0; });
    Term phase = "running"_atom;
    if (phase_ == Phase::exited) phase = open ? "lingering"_atom : "exited"_atom;
    if (phase_ == Phase::finished) phase = events_.empty() ? "done"_atom : "finished"_atom;
    return heap.make_tuple(phase, Term::boolean(std::ranges::any_of(outputs_, &StreamCapture::has_preview)));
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
    return heap.make_binary(recent_[index_of(stream)].text());
}

}  // namespace purlin::channel
