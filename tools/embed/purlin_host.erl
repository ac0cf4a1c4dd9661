%% The Erlang half of the C++ interface: runs the host's calls, and calls the host's functions.
-module(purlin_host).

-export([run/1, finish_boot/1, eval/1, load_file/1, load_beam/1, load_source/1]).
-export([invoke/2, invoke_batch/2, release/1, call_back/2, invoke_defined/2, define/3, make_fun/1]).
-export([serve/0, answer/2, call_in/4, next_message/1, dismiss/1]).
-export_type([host_function/0]).

%% A boxed purlin::HostFunction.
-type host_function() :: reference().
-type call() :: {module(), atom(), list()}.
-type result(Value) :: {ok, Value} | {error, binary()}.

%%% Calls from the host

-spec run(call()) -> ok.
run(Call) -> finish(outcome_of(Call)).

outcome_of({Module, Function, Arguments}) ->
    try {ok, apply(Module, Function, Arguments)} catch Class:Reason:Stack -> {Class, Reason, Stack} end.

value_of({ok, Value}) -> Value;
value_of({Class, Reason, []}) when Class =:= error -> error(Reason);
value_of({Class, Reason, Stack}) -> erlang:raise(Class, Reason, Stack).

%% Gives the group leader for the host's calls.
-spec finish_boot([string()]) -> result(pid()).
finish_boot(Folders) ->
    true = await_init(),
    case init:notify_when_started(self()) of
        ok -> receive {init, started} -> ok end;
        started -> ok
    end,
    case [Folder || Folder <- lists:reverse(Folders), code:add_patha(Folder) =/= true] of
        [] -> {ok, whereis(user)};
        [Missing | _] -> failed([Missing, " is not a folder"])
    end.

%% This process starts beside init, which may have yet to take its name.
await_init() -> is_pid(whereis(init)) orelse receive after 1 -> await_init() end.

-spec eval(string()) -> result(term()).
eval(Text) ->
    case parse(Text, fun erl_parse:parse_exprs/1) of
        {ok, Sequences} -> {ok, element(2, erl_eval:exprs(lists:append(Sequences), erl_eval:new_bindings()))};
        Error -> Error
    end.

parse(Text, Parser) ->
    case erl_scan:string(Text) of
        {ok, [], _} -> failed("there is nothing but blanks and comments");
        {ok, Tokens, _} -> parse_each(Tokens, Parser, []);
        {error, Problem, _} -> failed(describe(Problem))
    end.

parse_each([], _Parser, Parsed) ->
    {ok, lists:reverse(Parsed)};
parse_each(Tokens, Parser, Parsed) ->
    {Form, Rest} = case lists:splitwith(fun(Token) -> element(1, Token) =/= dot end, Tokens) of
                       {Before, [Dot | After]} -> {Before ++ [Dot], After};
                       {All, []} -> {All ++ [{dot, element(2, lists:last(All))}], []}
                   end,
    case Parser(Form) of
        {ok, One} -> parse_each(Rest, Parser, [One | Parsed]);
        {error, Problem} -> failed(describe(Problem))
    end.

%%% Loading

-spec load_file(string()) -> result(module()).
load_file(Path) ->
    Loaded = case {filename:extension(Path), file:read_file(Path)} of
                 {_, {error, Reason}} -> failed(file:format_error(Reason));
                 {".erl", _} -> load_compiled(compile:file(Path, [binary, return_errors]));
                 {_, {ok, Beam}} -> load_beam(Beam)
             end,
    case Loaded of
        {ok, _} -> Loaded;
        {error, Text} -> failed([Path, ": ", Text])
    end.

-spec load_source(string()) -> result(module()).
load_source(Text) ->
    Device = spawn_link(fun() -> purlin_text_device:serve(Text) end),
    {ok, Preprocessor} = epp:open([{fd, Device}, {name, "source"}, {location, 1}]),
    Forms = epp:parse_file(Preprocessor),
    ok = epp:close(Preprocessor),
    unlink(Device),
    exit(Device, shutdown),
    load_compiled(compile:forms(Forms, [binary, return_errors])).

load_compiled({ok, _Module, Beam}) -> load_beam(Beam);
load_compiled({error, Errors, _}) -> failed(lists:join("\n", [describe(One) || {_File, Some} <- Errors, One <- Some])).

-spec load_beam(binary()) -> result(module()).
load_beam(Beam) ->
    case purlin_code:explain(Beam) of
        ok ->
            {module, Module} = lists:keyfind(module, 1, beam_lib:info(Beam)),
            _ = code:purge(Module),
            case code:load_binary(Module, "", Beam) of
                {module, _} -> {ok, Module};
                {error, Reason} -> failed(io_lib:format("cannot load ~tp: ~tp", [Module, Reason]))
            end;
        {error, Text} ->
            failed(Text)
    end.

describe({none, Module, Reason}) -> Module:format_error(Reason);
describe({Place, Module, Reason}) ->
    ["line ", integer_to_list(erl_anno:line(erl_anno:new(Place))), ": ", Module:format_error(Reason)].

failed(Text) -> {error, unicode:characters_to_binary(Text)}.

%%% Calls to the host

-spec invoke(host_function(), list()) -> term().
invoke(Function, Arguments) -> follow(enter(Function, Arguments)).

%% A batch_handler for purlin_actor.
-spec invoke_batch(term(), host_function()) -> ok | {Last :: term(), fun(() -> term())}.
invoke_batch(Message, Function) ->
    case enter_batch(Function, Message) of
        ok -> ok;
        {Last, Step} -> {Last, fun() -> follow(Step) end}
    end.

%% Destroys what the function has captured now, and not whenever its last reference is collected.
-spec release(host_function()) -> ok.
release(Function) -> follow(enter(Function, release)).

%% Runs a callback of the host whose failure has no caller to go to.
-spec call_back(Of :: binary(), fun(() -> term())) -> term().
call_back(Of, Callback) ->
    try Callback()
    catch _:Reason ->
        logger:error("a callback of ~ts failed: ~0tP", [purlin_channel_errors:text(Of), Reason, 20]),
        purlin_failure_hub:report(#{kind => callback, actor => self(), path => [callback, Of], reason => Reason})
    end.

follow(ok) -> ok;
follow({ok, Value}) -> Value;
follow({call, Call}) -> follow(resume(outcome_of(Call)));
follow(Raised) -> value_of(Raised).

-spec make_fun({0..4, host_function()}) -> fun().
make_fun({0, Function}) -> fun() -> invoke(Function, []) end;
make_fun({1, Function}) -> fun(A) -> invoke(Function, [A]) end;
make_fun({2, Function}) -> fun(A, B) -> invoke(Function, [A, B]) end;
make_fun({3, Function}) -> fun(A, B, C) -> invoke(Function, [A, B, C]) end;
make_fun({4, Function}) -> fun(A, B, C, D) -> invoke(Function, [A, B, C, D]) end.

-spec define(module(), atom(), {arity(), host_function()}) -> ok.
define(Module, Name, {Arity, Function}) ->
    global:trans({?MODULE, self()}, fun() ->
        Known = persistent_term:get({?MODULE, Module}, []),
        Known =:= [] andalso code:which(Module) =/= non_existing andalso error({module_exists, Module}),
        Key = erlang:unique_integer([positive]),
        persistent_term:put({?MODULE, Key}, Function),
        Functions = [{{Name, Arity}, Key} | lists:keydelete({Name, Arity}, 1, Known)],
        persistent_term:put({?MODULE, Module}, Functions),
        _ = code:purge(Module),
        {module, Module} = code:load_binary(Module, "",
                                            purlin_stub_module:assemble(Module, Functions, {?MODULE, invoke_defined})),
        ok
    end, [node()]).

-spec invoke_defined(list(), pos_integer()) -> term().
invoke_defined(Arguments, Key) -> invoke(persistent_term:get({?MODULE, Key}), Arguments).

%%% purlin::Process

-spec serve() -> no_return().
serve() ->
    receive {?MODULE, Alias, Call} -> answer(Alias, Call) end,
    serve().

-spec answer(reference() | pid(), call()) -> ok.
answer(Alias, Call) ->
    Alias ! {Alias, outcome_of(Call)},
    ok.

-spec call_in(pid(), module(), atom(), list()) -> term().
call_in(Pid, Module, Function, Arguments) when Pid =:= self() ->
    apply(Module, Function, Arguments);
call_in(Pid, Module, Function, Arguments) ->
    Alias = monitor(process, Pid, [{alias, reply_demonitor}]),
    purlin_process:send_control(Pid, {?MODULE, Alias, {Module, Function, Arguments}}),
    receive
        {Alias, Outcome} -> value_of(Outcome);
        {'DOWN', Alias, _, _, Reason} -> exit(Reason)
    end.

-spec next_message(timeout()) -> {ok, term()} | timeout.
next_message(Timeout) ->
    receive Message when not is_tuple(Message); tuple_size(Message) =/= 3; element(1, Message) =/= ?MODULE ->
            {ok, Message}
    after Timeout -> timeout
    end.

-spec dismiss(pid()) -> ok.
dismiss(Pid) ->
    Monitor = monitor(process, Pid),
    exit(Pid, kill),
    receive {'DOWN', Monitor, _, _, _} -> ok end.

%%% Natives

enter(_Function, _Arguments) -> erlang:nif_error(undef).
enter_batch(_Function, _Message) -> erlang:nif_error(undef).
resume(_Outcome) -> erlang:nif_error(undef).
finish(_Outcome) -> erlang:nif_error(undef).
