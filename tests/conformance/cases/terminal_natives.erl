%% What prim_tty, display_string/2 and the terminal's signals do where there is no terminal.
%% since: 26
-module(terminal_natives).
-export([main/0]).

main() ->
    check:run([
        {isatty, fun prim_tty:isatty/1, [stdout, printer]},
        {width, fun prim_tty:npwcwidth/1, [$a, 1, 16#E5, 16#301, 16#4E16, 16#1F600, atom]},
        {string_width, fun(Text) -> prim_tty:wcswidth(<< <<C:32/native>> || C <- Text>>) end,
         [["abc"], [[$a, 0, 1]], [[$a, 1]], [[16#4E16]]]},
        {wchar, fun prim_tty:sizeof_wchar/0},
        {tgoto, fun(Place) -> apply(prim_tty, tgoto, ["%i%p1%d;%p2%dH" | Place]) end, [[[]], [[3]], [[3, 4]], [[a]]]},
        {size, fun() -> {io:columns(user), io:rows(user)} end},
        {display, fun(Device, Text) -> erlang:display_string(Device, Text) end,
         [[stdout, [$a, 16#E5, 16#100, $\n]], [stdout, <<"bytes\n">>], [stdout, []], [stderr, ""],
          [stdout, [<<"a">>]], [stdout, <<1:1>>], [printer, "a"]]},
        {display_on_stderr, fun erlang:display_string/1, [[""], [atom]]},
        {gone, fun(M, F, Arguments) -> apply(M, F, Arguments) end,
         [[erlang, display_nl, []], [erts_debug, display, [a]]]},
        {signal, fun(Signal) -> os:set_signal(Signal, default) end, [sigwinch, sigcont, siginfo]},
        {zlib, fun(F, Arity) -> erlang:function_exported(zlib, F, Arity) end, [[crc32, 1], [getBufSize, 1]]}
    ]).
