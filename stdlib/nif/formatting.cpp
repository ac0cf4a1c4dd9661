#include <cstring>
#include <string>

#include "stdlib/nif/environment.hpp"
#include "vm/term/print.hpp"

using namespace purlin::stdlib::nif;

namespace {

/// printf, with `%T` for a term. Each other conversion goes to the C library by itself.
class Formatter {
public:
    explicit Formatter(va_list arguments) { va_copy(arguments_, arguments); }
    ~Formatter() { va_end(arguments_); }
    Formatter(const Formatter&) = delete;
    Formatter& operator=(const Formatter&) = delete;

    std::string run(const char* format) {
        while (*format != '\0') {
            if (*format != '%') {
                text_ += *format++;
                continue;
            }
            std::string conversion(1, *format++);
            for (; *format != '\0' && std::strchr("-+ #0123456789.*hlLjzt", *format); ++format)
                conversion += *format == '*' ? std::to_string(next<int>()) : std::string(1, *format);
            if (*format != '\0') convert(conversion + *format++);
        }
        return std::move(text_);
    }

private:
    template <typename T>
    T next() {
        return va_arg(arguments_, T);
    }  // NOLINT(clang-analyzer-valist.Uninitialized)

    template <typename T>
    void print(const std::string& conversion) {
        const T value = next<T>();
        const size_t start = text_.size();
        const auto size =
            static_cast<size_t>(std::max(std::snprintf(nullptr, 0, conversion.c_str(), value), 0));
        text_.resize(start + size);
        std::snprintf(&text_[start], size + 1, conversion.c_str(), value);
    }

    void convert(const std::string& conversion) {
        const char type = conversion.back();
        if (type == 'T')
            text_ += to_string(from_nif(next<ERL_NIF_TERM>()));
        else if (type == 's' || type == 'p')
            print<const char*>(conversion);
        else if (std::strchr("aAeEfFgG", type))
            conversion.contains('L') ? print<long double>(conversion) : print<double>(conversion);
        else if (std::strchr("cdiouxX", type))
            conversion.find_first_of("ljzt") == std::string::npos ? print<int>(conversion)
                                                                  : print<int64_t>(conversion);
        else
            text_ += type;
    }

    va_list arguments_;
    std::string text_;
};

}  // namespace

int enif_vfprintf(FILE* file, const char* format, va_list arguments) {
    const std::string text = Formatter(arguments).run(format);
    return std::fwrite(text.data(), 1, text.size(), file) == text.size() ? static_cast<int>(text.size()) : -1;
}

int enif_vsnprintf(char* out, size_t capacity, const char* format, va_list arguments) {
    const std::string text = Formatter(arguments).run(format);
    if (capacity != 0) out[text.copy(out, capacity - 1)] = '\0';
    return static_cast<int>(text.size());
}

int enif_fprintf(FILE* file, const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const int size = enif_vfprintf(file, format, arguments);
    va_end(arguments);
    return size;
}

int enif_snprintf(char* out, size_t capacity, const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const int size = enif_vsnprintf(out, capacity, format, arguments);
    va_end(arguments);
    return size;
}
