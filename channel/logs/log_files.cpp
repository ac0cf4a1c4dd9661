#include "channel/logs/log_files.hpp"

#include <filesystem>

#include "channel/lines/lines.hpp"

namespace purlin::channel {

std::optional<std::string> LogFiles::open() {
    const std::scoped_lock hold(lock_);
    const std::filesystem::path folder = std::filesystem::path(stem_).parent_path();
    if (const int error = folder.empty() ? 0 : storage_.make_folder(folder)) return give_up(folder, error);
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
    auto created = storage_.create(path_of(stream));
    if (!created) return created.error();
    files_[index_of(stream)] = {std::move(*created)};
    return 0;
}

int LogFiles::rotate(Stream stream) {
    const auto unless_missing = [](int error) { return error == ENOENT ? 0 : error; };
    size_t oldest = 0;
    while (oldest < rotation_.keep && storage_.exists(path_of(stream, oldest + 1))) ++oldest;
    if (oldest == rotation_.keep) {
        if (const int error = unless_missing(storage_.remove(path_of(stream, oldest)))) return error;
    }
    for (size_t age = std::min(oldest + 1, rotation_.keep); age != 0; --age)
        if (const int error = unless_missing(storage_.rename(path_of(stream, age - 1), path_of(stream, age))))
            return error;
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
        if (runtime_.halt_request()) return EINTR;
        const int error = fitting == 0 ? rotate(stream) : file.output->append(lines.substr(0, fitting));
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
