#pragma once

#include <mutex>

#include "channel/logs/event_queue.hpp"
#include "channel/logs/log_files.hpp"
#include "channel/logs/log_socket.hpp"
#include "channel/logs/rank_input.hpp"
#include "channel/logs/recent_lines.hpp"
#include "channel/logs/stream_capture.hpp"
#include "stdlib/os/keeper.hpp"

namespace purlin::channel {

struct RankSettings {
    std::vector<std::string> arguments;
    std::string directory;
    std::string socket_path;  // empty for no socket
    std::string file_label;   // for JSON, the start of each object
    vm::Ref<LogFiles> files;  // may be null
    size_t max_line = 0;
    size_t window = 0;
    bool json_files = false;
    bool restartable = false;
    bool takes_input = false;
    bool terminal = false;
    bool tee = false;
    bool streaming = true;
};

/// All of one rank that must outlive its forwarder: the OS process, its pipes and socket, its recent lines
/// and its unacknowledged events. Safe to use from any thread. purlin_log_capture.erl states the events, and
/// what each operation does.
class RankCapture final : public vm::Resource, private LogSocket::Listener {
public:
    enum class Depth : uint8_t { some, prompt, preview, all, last };

    RankCapture(vm::Runtime& runtime, RankSettings settings);

    /// Binds the socket and starts the process, at first or after its end. Otherwise it does nothing.
    void run(std::vector<std::string> environment);
    void signal(int number);
    void retire();
    void post(vm::Term event);
    size_t write_input(std::string_view bytes);
    void end_input();
    void close();

    /// Whether `read` may wait, for a disk or the node's own output. Nothing else does.
    bool read_may_wait() const { return settings_.files || settings_.tee; }
    vm::Term read(Depth depth);
    vm::Term status(vm::Heap& heap);
    void watch(vm::Term reader);
    void set_streaming(bool streaming);
    void answer(uint64_t request, std::string_view text);

    vm::Term events(vm::Heap& heap, size_t from);
    void acknowledge(size_t upto);
    vm::Term recent(vm::Heap& heap, Stream stream);

private:
    class Alarm;
    enum class Phase : uint8_t { ready, starting, running, exited, finished };

    /// What one `read` has yet to write, once the lock is released.
    struct Copies {
        vm::ByteBuffer for_file;
        std::string raw;
    };

    int open_descriptors(stdlib::ChildCommand& command);
    void send_signal(int number);
    bool has_open_output() const;
    void on_start(stdlib::ChildStart start);
    void on_exit(int status);
    void on_ready(int descriptor);
    void on_post(Stream stream, std::string_view lines) override;
    void on_flush_request(uint64_t number) override;
    void on_close(int descriptor) override;

    size_t read_stream(Stream stream, size_t limit);
    vm::Term read_some();
    void read_all();
    void close_stream(Stream stream);
    /// Records the end of the process.
    void conclude();
    void emit_prompt(Stream stream);
    void copy_for_file(Stream stream, int64_t time, std::string_view lines);
    vm::Term recent_batches(vm::Heap& heap, Stream stream) const;
    void emit(Stream stream, LineBlock lines);
    void notice(std::string_view text);
    void write_copies();
    void wake_reader();
    bool is_watched(int descriptor) const;

    vm::Runtime& runtime_;
    RankSettings settings_;
    std::mutex read_lock_;  // taken before lock_; keeps copies in order
    std::array<Copies, streams.size()> copies_;

    std::mutex lock_;
    std::array<StreamCapture, streams.size()> outputs_;
    std::array<RecentLines, streams.size()> recent_;
    RankInput input_;
    LogSocket socket_;
    EventQueue events_;
    std::vector<int> watched_;            // had nothing to read, and are with the poller
    vm::Term reader_ = vm::Term::none();  // until it has been woken
    Phase phase_ = Phase::ready;
    pid_t pid_ = 0;
    int status_ = 0;
    int stop_signal_ = 0;
    bool paused_ = false;
    bool killed_ = false;  // it was still there for the SIGKILL
};

}  // namespace purlin::channel
