"""Writes random concurrent Erlang programs whose results do not depend on scheduling."""

import random
import re

from generate import TYPES, Generator

# A word in capitals between dollars is replaced by one of its choices, which may have such words too. `Never` and
# `Brief` are variables of every program, so that a timeout comes from a register as well as from a literal.
CHOICES = {
    "NEVER": ["", "after infinity -> late", "after Never -> late", "after 600000 -> late",
              "after drive:same(4294967295) -> late", "after Brief + 100000 -> late"],
    "BRIEF": ["0", "1", "Brief", "drive:same(0)", "Brief * 2"],
    "REASON": ["normal", "shutdown", "kill", "{shutdown, $VALUE$}", "$VALUE$"],
    "SLEEP": ["timer:sleep(infinity)", "timer:sleep(Never)", "receive after Never -> late end",
              "receive after infinity -> late end", "receive never -> ok $NEVER$ end",
              "erlang:hibernate(timer, sleep, [infinity])"],
    # What the parent does to the child P, none of which P may notice.
    "DISTURB": ["ok", "erlang:yield()", "P ! {noise, $VALUE$}", "garbage_collect(P)", "garbage_collect()",
                "process_info(P, [messages, current_stacktrace, dictionary])", "receive after $BRIEF$ -> ok end",
                "begin erlang:suspend_process(P), P ! noise, erlang:resume_process(P) end",
                "persistent_term:put(shared, $VALUE$)", "drive:swap($COUNT$)", "demonitor(monitor(process, P))",
                "begin $DISTURB$, $DISTURB$ end"],
    "OPTIONS": ["", ", {fullsweep_after, 0}", ", {priority, low}", ", {priority, high}",
                ", {message_queue_data, off_heap}", ", {min_heap_size, 1000}"],
    "COUNT": ["1", "2", "3", "4"],
    "BOOLEAN": ["true", "false"],
    "DOWN": ["receive {'DOWN', M, process, P, Why} -> Why $NEVER$ end"],
    "ALIAS": ["alias()", "alias([reply])", "monitor(process, P, [{alias, demonitor}])",
              "monitor(process, P, [{alias, reply_demonitor}])", "monitor(process, P, [{alias, explicit_unalias}])"],
    "TABLE": ["set", "ordered_set", "set, {write_concurrency, true}", "ordered_set, {read_concurrency, true}"],
}

STEPS = [
    # Values outlive a wait, and selective receive keeps the order of the rest.
    """Held = drive:same($VALUE$), Shared = persistent_term:get(shared, none),
    {P, M} = spawn_opt(fun() -> Second = receive {second, S} -> S $NEVER$ end,
                                Timed = receive never -> got after $BRIEF$ -> Held end,
                                exit({Second, Timed, Shared =:= drive:same(Shared),
                                      [receive {first, F} -> F $NEVER$ end || _ <- [1, 2]]})
                       end, [monitor$OPTIONS$]),
    P ! {first, $VALUE$}, $DISTURB$, P ! {second, $VALUE$}, $DISTURB$, P ! {first, Held}, $DOWN$""",
    # Only an exit ends a sleep for ever.
    """{P, M} = spawn_opt(fun() -> $SLEEP$, exit(woken) end, [monitor$OPTIONS$]),
    $DISTURB$, P ! noise, $DISTURB$, exit(P, $REASON$), exit(P, last), $DOWN$""",
    # An exit travels along a link.
    """Me = self(),
    {P, M} = spawn_opt(fun() -> process_flag(trap_exit, $BOOLEAN$),
                                {Q, N} = spawn_opt(fun() -> receive go -> exit($REASON$) end end, [link, monitor]),
                                Me ! ready, receive go -> Q ! go $NEVER$ end,
                                receive {'DOWN', N, _, _, normal} -> exit(spared);
                                        {'EXIT', Q, R} when R =/= normal -> exit({trapped, R}) $NEVER$ end
                       end, [monitor$OPTIONS$]),
    receive ready -> ok end, $DISTURB$, P ! go, $DOWN$""",
    # An alias lets through as many replies as its mode says.
    """{P, M} = spawn_opt(fun() -> receive {ask, A} -> [A ! {A, I} || I <- lists:seq(1, $COUNT$)] $NEVER$ end end,
                       [monitor$OPTIONS$]),
    Alias = $ALIAS$, $DISTURB$, $BOOLEAN$ andalso unalias(Alias), P ! {ask, Alias}, $DOWN$,
    demonitor(Alias, [flush]), [N || {To, N} <- drive:mail(), To =:= Alias]""",
    # A timer fires once, or not at all if it is cancelled.
    """{P, M} = spawn_opt(fun() -> exit(receive {timeout, _, T} -> T $NEVER$ end) end, [monitor$OPTIONS$]),
    Far = erlang:send_after(600000, self(), far), $DISTURB$, erlang:start_timer($BRIEF$, P, $VALUE$),
    {$DOWN$, erlang:read_timer(Far) > 0, is_integer(erlang:cancel_timer(Far)), erlang:cancel_timer(Far)}""",
    # Writers share a table, which then passes to its heir.
    """Me = self(), Gift = $VALUE$,
    {P, M} = spawn_opt(fun() -> Me ! {table, ets:new(t, [public, {heir, Me, Gift}, $TABLE$])},
                                receive stop -> ok $NEVER$ end end, [monitor$OPTIONS$]),
    Table = receive {table, T} -> T end,
    Count = fun() -> [ets:update_counter(Table, I rem $COUNT$, I, {key, 0}) || I <- lists:seq(1, 40)] end,
    Writers = [spawn_monitor(Count) || _ <- lists:seq(1, $COUNT$)],
    $DISTURB$, P ! stop, $DOWN$, [receive {'DOWN', W, _, _, normal} -> ok end || {_, W} <- Writers],
    Passed = receive {'ETS-TRANSFER', Table, P, G} -> G $NEVER$ end,
    {Passed, lists:sort(ets:tab2list(Table)), ets:delete(Table)}""",
    # A tracer sees each call and send in order.
    """Me = self(),
    {P, M} = spawn_opt(fun() -> receive go -> Me ! {sent, [drive:same(X) || X <- [$VALUE$, $VALUE$]]} end end,
                       [monitor$OPTIONS$]),
    erlang:trace(P, true, [call, send]),
    erlang:trace_pattern({drive, same, 1}, [{'_', [], [{return_trace} || $BOOLEAN$]}], [local]),
    $DISTURB$, P ! go, $DOWN$, erlang:trace_pattern({drive, same, 1}, false, [local]),
    Delivered = erlang:trace_delivered(all), receive {trace_delivered, _, Delivered} -> ok end,
    [{element(3, E), element(4, E)} || E <- drive:mail(), element(1, E) =:= trace]""",
    # Old code runs on until it is purged, and what it made outlives that.
    """drive:swap($COUNT$), Me = self(), Constant = swapped:constant(),
    {P, M} = spawn_opt(fun() -> swapped:wait(Me) end, [monitor$OPTIONS$]),
    receive waiting -> ok end, drive:swap($COUNT$), $BOOLEAN$ andalso drive:swap($COUNT$), P ! go,
    {$DOWN$, Constant, swapped:constant()}""",
]


def program(seed: int) -> str:
    chooser, values = random.Random(seed), Generator(seed)

    def fill(word: re.Match[str]) -> str:
        if word[1] == "VALUE":
            return f"({values.literal(chooser.choice(TYPES))})"
        return expand(chooser.choice(CHOICES[word[1]]))

    def expand(text: str) -> str:
        return re.sub(r"\$([A-Z]+)\$", fill, text)

    steps = ",\n".join(f"  fun(Never, Brief) ->\n    {expand(step)}\n  end" for step in chooser.choices(STEPS, k=3))
    return f"p{seed}() -> drive:scenario(p{seed}, [\n{steps}]).\n"


def module(name: str, seeds: range) -> str:
    """The source of a module that exports the program pN/0 for each seed N."""
    exports = ", ".join(f"p{seed}/0" for seed in seeds)
    return f"-module({name}).\n-export([{exports}]).\n\n" + "\n".join(program(seed) for seed in seeds)
