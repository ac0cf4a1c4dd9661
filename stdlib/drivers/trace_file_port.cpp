#include <fcntl.h>

#include <sstream>

#include "stdlib/drivers/trace_ports.hpp"
#include "stdlib/os/posix_error.hpp"
#include "stdlib/ports/output.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/timer_queue.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// A wrapping log has `files` files, which are numbered from 0 to `files`: the gap shows where it begins.
struct Wrapping {
    size_t bytes = 0;
    uint64_t files = 0;  // 0 for one file that only grows
    uint32_t milliseconds = 0;
    size_t stem_characters = 0;  // of the path, before the number
};

class TraceFilePort final : public Port {
public:
    TraceFilePort(Runtime& runtime, const std::string& command, std::string path, Wrapping wrapping)
        : Port(runtime, command), path_(std::move(path)), wrapping_(wrapping) {}

    Result start(Process& /*opener*/) override {
        const int error = open_file();
        if (error == 0) {
            await_period();
            return id();
        }
        abandon();
        return posix_atom(error);
    }

    Term control(Process& caller, uint32_t operation, std::string_view /*data*/) override {
        if (operation != 'f') return Term::none();
        write_out();
        return caller.heap().make_list({Term::small(0)});
    }

    void flush() override { output_.write_all(file_.get(), -1); }

private:
    static constexpr size_t buffer_bytes = size_t{32} << 10;

    void on_command(Term /*caller*/, Term data, size_t size) override {
        const std::string header = trace_record_header(size);
        output_.queue.append(data, header, size);
        bytes_in_file_ += header.size() + size;
        if (wrapping_.files != 0 && wrapping_.milliseconds == 0 && bytes_in_file_ >= wrapping_.bytes)
            wrap();
        else if (output_.queue.size() >= buffer_bytes)
            write_out();
    }

    void on_close() override {
        if (file_) output_.write_some(file_.get());
        file_.reset();
        output_.queue.clear();
        finish();
    }

    void write_out() {
        int error = 0;
        while (error == 0 && !output_.queue.empty()) error = output_.write_some(file_.get());
        if (error != 0) close(posix_atom(error));
    }

    std::string path_of(uint64_t serial) const {
        if (wrapping_.files == 0) return path_;
        const bool is_utf8 = runtime().service<NativeText>().utf8;
        const auto continues = [&](char byte) { return is_utf8 && (byte & 0xC0) == 0x80; };
        size_t end = 0;
        for (size_t seen = 0; end < path_.size(); ++end)
            if (!continues(path_[end]) && seen++ == wrapping_.stem_characters) break;
        return path_.substr(0, end) + std::to_string(serial % (wrapping_.files + 1)) + path_.substr(end);
    }

    int open_file() {
        const int opened = open(path_of(serial_).c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
        if (opened < 0) return errno;
        file_ = Descriptor(opened);
        bytes_in_file_ = 0;
        return 0;
    }

    void wrap() {
        write_out();
        if (!is_open()) return;
        if (++serial_ >= wrapping_.files) unlink(path_of(serial_ + 1).c_str());
        if (const int error = open_file()) close(posix_atom(error));
    }

    void await_period() {
        if (wrapping_.milliseconds == 0) return;
        runtime().timers().call_at(runtime().now() + wrapping_.milliseconds * millisecond, guarded([this] {
                                       if (!is_open()) return;
                                       wrap();
                                       await_period();
                                   }));
    }

    std::string path_;
    Wrapping wrapping_;
    uint64_t serial_ = 0;
    Descriptor file_;
    size_t bytes_in_file_ = 0;
    Output output_;
};

}  // namespace

std::shared_ptr<Port> make_trace_file_port(Runtime& runtime, const std::string& command,
                                           const PortSettings& /*settings*/) {
    std::istringstream words(command);
    std::string word;
    Wrapping wrapping;
    if (words >> word >> word && word == "w")
        words >> wrapping.bytes >> wrapping.files >> wrapping.milliseconds >> wrapping.stem_characters >>
            word;
    std::string path;
    if (word != "n" || wrapping.files > UINT32_MAX || !std::getline(words.ignore(), path, '\0'))
        return nullptr;
    return std::make_shared<TraceFilePort>(runtime, command, std::move(path), wrapping);
}

}  // namespace purlin::stdlib
