#include <cerrno>
#include <climits>
#include <ctime>

#include "stdlib/time/time_natives.hpp"
#include "vm/process/runtime.hpp"
#include "vm/world/world.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

constexpr int base_year = 1900;
/// Earlier years have no local time, as on the stock VM.
constexpr int first_local_year = 1902;

Term make_date(Heap& heap, const tm& time) {
    return heap.make_tuple(Term::small(int64_t{time.tm_year} + base_year), Term::small(time.tm_mon + 1),
                           Term::small(time.tm_mday));
}

Term make_time(Heap& heap, const tm& time) {
    return heap.make_tuple(Term::small(time.tm_hour), Term::small(time.tm_min), Term::small(time.tm_sec));
}

template <tm* (*Split)(const time_t*, tm*)>
Result make_datetime(Heap& heap, time_t seconds) {
    tm time{};
    if (!Split(&seconds, &time)) return badarg();
    return heap.make_tuple(make_date(heap, time), make_time(heap, time));
}

bool read_field(Term term, int64_t min, int64_t max, int& field, int origin = 0) {
    if (!term.is_small() || term.small_value() < min || term.small_value() > max) return false;
    field = static_cast<int>(term.small_value() - origin);
    return true;
}

std::optional<tm> parse_datetime(Tuple datetime, int first_year) {
    if (datetime.size() != 2 || !datetime[0].is_tuple(3) || !datetime[1].is_tuple(3)) return std::nullopt;
    const Tuple date(datetime[0]);
    const Tuple clock(datetime[1]);
    tm time{};
    if (!read_field(date[0], first_year, INT_MAX - 1, time.tm_year, base_year) ||
        !read_field(date[1], 1, 12, time.tm_mon, 1) || !read_field(date[2], 1, 31, time.tm_mday) ||
        !read_field(clock[0], 0, 23, time.tm_hour) || !read_field(clock[1], 0, 59, time.tm_min) ||
        !read_field(clock[2], 0, 59, time.tm_sec))
        return std::nullopt;
    tm normalised = time;
    timegm(&normalised);  // moves a day that the month lacks into the next
    return normalised.tm_mday == time.tm_mday ? std::optional(time) : std::nullopt;
}

time_t current_seconds(Process& self) { return self.runtime().world().wall_time() / second; }

template <Term (*Make)(Heap&, const tm&)>
Term local_part(Process& self) {
    const time_t seconds = current_seconds(self);
    tm time{};
    localtime_r(&seconds, &time);
    return Make(self.heap(), time);
}

Result local_time(Process& self) { return make_datetime<localtime_r>(self.heap(), current_seconds(self)); }
Result universal_time(Process& self) { return make_datetime<gmtime_r>(self.heap(), current_seconds(self)); }

Result posix_to_universal(Process& self, int64_t seconds) {
    return make_datetime<gmtime_r>(self.heap(), seconds);
}

Result universal_to_posix(Process& self, Tuple datetime) {
    auto time = parse_datetime(datetime, INT_MIN + base_year);
    if (!time) return badarg();
    return self.heap().make_integer(timegm(&*time));
}

Result universal_to_local(Process& self, Tuple datetime) {
    auto time = parse_datetime(datetime, first_local_year);
    if (!time) return badarg();
    return make_datetime<localtime_r>(self.heap(), timegm(&*time));
}

Result local_to_universal(Process& self, Tuple datetime, Atom is_summer_time) {
    auto time = parse_datetime(datetime, first_local_year);
    if (!time || !(is_summer_time.is_boolean() || is_summer_time == atom::undefined)) return badarg();
    time->tm_isdst = is_summer_time == atom::undefined ? -1 : static_cast<int>(is_summer_time == atom::true_);
    return make_datetime<gmtime_r>(self.heap(), mktime(&*time));
}

}  // namespace

void register_calendar_natives(NativeTable& table) {
    table.add<local_part<make_date>>("erlang", "date");
    table.add<local_part<make_time>>("erlang", "time");
    table.add<local_time>("erlang", "localtime");
    table.add<universal_time>("erlang", "universaltime");
    table.add<posix_to_universal>("erlang", "posixtime_to_universaltime");
    table.add<universal_to_posix>("erlang", "universaltime_to_posixtime");
    table.add<universal_to_local>("erlang", "universaltime_to_localtime");
    table.add<local_to_universal>("erlang", "localtime_to_universaltime");
}

}  // namespace purlin::stdlib
