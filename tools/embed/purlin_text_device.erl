%% Just enough of an I/O device for the preprocessor to read source text that is in memory.
-module(purlin_text_device).

-export([serve/1]).

-spec serve(string() | eof) -> no_return().
serve(Text) ->
    receive
        {io_request, From, Tag, Request} ->
            {Reply, Rest} = answer(Request, Text),
            From ! {io_reply, Tag, Reply},
            serve(Rest);
        {file_request, From, Tag, _Position} ->
            From ! {file_reply, Tag, {ok, 0}},
            serve(Text)
    end.

answer({get_until, _Encoding, _Prompt, Module, Function, Arguments}, Text) ->
    scan(Module, Function, Arguments, [], Text);
%% The preprocessor peeks for a comment that names the encoding, but the text is decoded already.
answer({get_chars, _Encoding, _Prompt, _Count}, Text) -> {eof, Text};
answer(getopts, Text) -> {[{binary, false}, {encoding, unicode}], Text};
answer(_SetOptions, Text) -> {ok, Text}.

scan(Module, Function, Arguments, Continuation, Text) ->
    case apply(Module, Function, [Continuation, Text | Arguments]) of
        {done, Result, Rest} -> {Result, Rest};
        {more, More} -> scan(Module, Function, Arguments, More, eof)
    end.
