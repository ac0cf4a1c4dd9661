#include "channel/logs/log_files.hpp"

#include <fcntl.h>

#include <filesystem>

#include "channel/lines/lines.hpp"
#include "channel/logs/write_all.hpp"

namespace purlin::channel {

std::optional<std::string> LogFiles::open() {
    const std::scoped_lock hold(lock_);
    const std::filesystem::path folder = std::filesystem::path(stem_).parent_path();
    std::error_code problem;
    if (!folder.empty()) std::filesystem::create_directories(folder, problem);
    if (problem) return give_up(folder, problem.value());
    for (const Stream stream : streams)
        if (const int error = create(stream)) return give_up(path_of(stream), error);
    return std::nullopt;
}

std::optional<std::string> LogFiles::append(Stream stream, std::string_view lines) {
    const std::scoped_lock hold(lock_);
    const int error = closed_ ? 0 : write_rotating(stream, lines);
    return error != 0 ? give_up(path_of(stream), error) : std::nullopt;
}

void LogFiles::close() {
    const std::scoped_lock hold(lock_);
    closed_ = true;
    files_ = {};
}

std::string LogFiles::path_of(Stream stream, size_t age) const {
    return stem_ + '.' + std::string(name_of(stream)) + (age == 0 ? "" : '.' + std::to_string(age));
}

int LogFiles::create(Stream stream) {
    const int number =
        ::open(path_of(stream).c_str(), O_WRONLY | O_CREAT | O_EXCL | O_APPEND | O_CLOEXEC, 0666);
    if (number < 0) return errno;
    files_[index_of(stream)] = {stdlib::Descriptor(number)};
    return 0;
}

int LogFiles::rotate(Stream stream) {
    size_t oldest = 0;
    while (oldest < rotation_.keep && ::access(path_of(stream, oldest + 1).c_str(), F_OK) == 0) ++oldest;
    if (oldest == rotation_.keep && ::unlink(path_of(stream, oldest).c_str()) != 0 && errno != ENOENT)
        return errno;
    for (size_t age = std::min(oldest + 1, rotation_.keep); age != 0; --age)
        if (::rename(path_of(stream, age - 1).c_str(), path_of(stream, age).c_str()) != 0 && errno != ENOENT)
            return errno;
    return create(stream);
}

int LogFiles::write_rotating(Stream stream, std::string_view lines) {
    File& file = files_[index_of(stream)];
    while (!lines.empty()) {
        size_t fitting = lines.size();
        if (rotation_.max_size != 0)
            fitting = whole_lines_size(
                lines.substr(0, rotation_.max_size - std::min(rotation_.max_size, file.size)));
        if (fitting == 0 && file.size == 0) fitting = lines.find('\n') + 1;  // a line larger than a file
        const int error = fitting == 0 ? rotate(stream)
                                       : write_all(runtime_, file.descriptor.get(), lines.substr(0, fitting));
        if (error != 0) return error;
        file.size += fitting;
        lines.remove_prefix(fitting);
    }
    return 0;
}

std::optional<std::string> LogFiles::give_up(const std::string& path, int error) {
    closed_ = true;
    return "cannot write " + path + ": " + std::generic_category().message(error);
}

}  // namespace purlin::channel
