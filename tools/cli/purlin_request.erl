%% The Erlang end of request.hpp, and what the commands that use it share. It is also the handler that turns
%% SIGINT and SIGTERM into messages.
-module(purlin_request).
-behaviour(gen_event).

-export([run/1, decode/1, remark/1, fail/1, write/1, forward_signals/0, interrupted_status/1]).
-export([init/1, handle_event/2, handle_call/2]).

%% What a shell reports for a process that SIGPIPE ended.
-define(CLOSED_READER_STATUS, 141).

-spec run([string()]) -> no_return().
run([Module | Words]) ->
    purlin_stdio:enlarge_pipes(),
    halt((list_to_atom(Module)):main(decode(Words))).

-spec decode([string()]) -> map().
decode(Words) -> lists:foldr(fun add_word/2, #{}, Words).

-spec remark(iodata()) -> ok.
remark(Text) ->
    _ = purlin_stdio:write([purlin_stdio:remark(Text)]),
    ok.

-spec fail(iodata() | {write, atom()}) -> no_return().
fail({write, epipe}) ->
    halt(?CLOSED_READER_STATUS);
fail({write, Reason}) ->
    fail(["cannot write the output: ", file:format_error(Reason)]);
fail(Text) ->
    remark(Text),
    halt(1).

%% Ends the command if the reader has gone.
-spec write([purlin_stdio:piece()]) -> ok.
write(Pieces) ->
    case purlin_stdio:write(Pieces) of ok -> ok; {error, Reason} -> fail({write, Reason}) end.

%% From now on the caller gets {signal, sigint | sigterm}.
-spec forward_signals() -> ok.
forward_signals() ->
    ok = gen_event:swap_handler(erl_signal_server, {erl_signal_handler, []}, {?MODULE, self()}),
    purlin_stdio:catch_interrupt().

-spec interrupted_status(sighup | sigint | sigquit | sigterm) -> 129 | 130 | 131 | 143.
interrupted_status(sighup) -> 129;
interrupted_status(sigint) -> 130;
interrupted_status(sigquit) -> 131;
interrupted_status(sigterm) -> 143.

add_word(Word, Request) ->
    [Name, Type, Hex] = binary:split(list_to_binary(Word), <<":">>, [global]),
    Key = binary_to_atom(Name),
    Bytes = binary:decode_hex(Hex),
    Request#{Key => case Type of
                        <<"atom">> -> binary_to_atom(Bytes);
                        <<"integer">> -> binary_to_integer(Bytes);
                        <<"text">> -> Bytes;
                        <<"element">> -> [Bytes | maps:get(Key, Request, [])]
                    end}.

-spec init({pid(), term()}) -> {ok, pid()}.
init({Command, _FormerHandler}) -> {ok, Command}.

-spec handle_event(atom(), pid()) -> {ok, pid()}.
handle_event(Signal, Command) ->
    _ = lists:member(Signal, [sigint, sigterm]) andalso (Command ! {signal, Signal}),
    {ok, Command}.

-spec handle_call(term(), pid()) -> {ok, ok, pid()}.
handle_call(_Request, Command) -> {ok, ok, Command}.
