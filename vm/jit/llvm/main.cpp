// purlin-compiler: answers the requests of one node, on the socket that is its standard input.

#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <utility>

#include "vm/jit/llvm/backend.hpp"
#include "vm/jit/program.hpp"
#include "vm/jit/whole_messages.hpp"

namespace {

uint64_t microseconds_used() {
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return static_cast<uint64_t>((usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1'000'000 +
                                 usage.ru_utime.tv_usec + usage.ru_stime.tv_usec);
}

}  // namespace

int main() {
    using namespace purlin::vm::jit;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    const std::unique_ptr<Backend> backend = Backend::create();
    uint64_t reported = 0;
    std::string program;
    for (Request request; receive_whole(STDIN_FILENO, &request, sizeof request);) {
        if (!backend || request.format != Request::current_format) return 1;
        program.resize(request.size);
        if (!receive_whole(STDIN_FILENO, program.data(), program.size())) break;
        const std::expected<std::string, std::string> image =
            backend->compile(program, request.is_hurried != 0);
        const std::string& answer = image ? *image : image.error();
        const uint64_t before = std::exchange(reported, microseconds_used());
        const Reply reply{image ? 1U : 0U, static_cast<uint32_t>(reported - before), answer.size()};
        if (!send_whole(STDIN_FILENO, &reply, sizeof reply) ||
            !send_whole(STDIN_FILENO, answer.data(), answer.size()))
            break;
    }
    _exit(0);  // taking LLVM apart would only cost time
}
