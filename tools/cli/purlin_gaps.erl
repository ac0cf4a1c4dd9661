%% Decides whether a function on the code path can work on this VM.
%%
%% It cannot if every way through its code that does not raise leads to a native that is missing. So a function that
%% needs such a native only for some arguments, or copes without it, is no gap. What cannot be followed, such as the
%% call of a fun, is taken to work.
-module(purlin_gaps).

-export([new/0, find/2, disassemble/1]).
-export_type([survey/0, gap/0, code/0]).

-type gap() :: no_module | no_function | {unreadable, unicode:chardata()} | {needs, mfa() | string()}.
-type code() :: #{{atom(), arity()} => {Entry :: pos_integer(), [term()]}}.
-type verdict() :: works | raises | {needs, mfa() | string()}.

%% What has been found out so far.
-opaque survey() :: ets:table().

-spec new() -> survey().
new() -> ets:new(?MODULE, []).

-spec find(mfa(), survey()) -> gap() | none.
find({Module, Name, Arity} = Function, Survey) ->
    case purlin_code:is_native(Module, Name, Arity) orelse file_of(Module, Survey) of
        true ->
            none;
        {ok, _, #{exports := Exports}} ->
            case lists:member({Name, Arity}, Exports) andalso verdict(Function, Survey) of
                false -> no_function;
                {needs, _} = Gap -> Gap;
                _ -> none
            end;
        Gap ->
            Gap
    end.

%% Fails for much code of a later release than the node's.
-spec disassemble(binary()) -> {ok, code()} | error.
disassemble(Beam) ->
    try
        {beam_file, _, _, _, _, Functions} = beam_disasm:file(Beam),
        {ok, maps:from_list([{{Name, Arity}, {Entry, Code}} || {function, Name, Arity, Entry, Code} <- Functions])}
    catch
        _:_ -> error
    end.

%% These get at what is missing through a port or a fun, where their code does not show it.
needs_unseen({gen_sctp, open, _}) -> "SCTP";
needs_unseen(_) -> none.

-spec verdict(mfa(), survey()) -> verdict().
verdict({erlang, Name, _}, _) when Name =:= error; Name =:= throw; Name =:= raise ->
    raises;
verdict({erlang, exit, 1}, _) ->
    raises;
verdict({Module, Name, Arity} = Function, Survey) ->
    remember(Function, Survey, fun() ->
        true = ets:insert(Survey, {Function, works}),  % for calls that lead back here
        case {needs_unseen(Function),
              purlin_code:is_native(Module, Name, Arity) orelse code_of(Module, Survey)} of
            {none, {ok, #{{Name, Arity} := {Entry, Code}}}} ->
                walk([Entry], labelled(Code), raises, fun(Callee) -> callee_verdict(Callee, Function, Survey) end);
            {none, _} -> works;
            {Missing, _} -> {needs, Missing}
        end
    end).

%% A function that calls nif_error expects the VM, or its module's own NIF library, to replace it.
callee_verdict({erlang, nif_error, _}, {Module, _, _} = Caller, Survey) ->
    {ok, _, #{imports := Imports}} = file_of(Module, Survey),
    case lists:member({erlang, load_nif, 2}, Imports) of
        true -> works;
        false -> {needs, Caller}
    end;
callee_verdict(Callee, _, Survey) ->
    verdict(Callee, Survey).

labelled([{label, Label} | Rest]) -> (labelled(Rest))#{Label => Rest};
labelled([_ | Rest]) -> labelled(Rest);
labelled([]) -> #{}.

%% Tries the labels in turn until one leads to a return. Each is taken out of Unseen as it is tried.
walk([], _, Verdict, _) ->
    Verdict;
walk([Label | Labels], Unseen, Verdict, Judge) ->
    case run(maps:get(Label, Unseen, []), Labels, Judge) of
        {works, _} -> works;
        {Outcome, Next} when Verdict =:= raises -> walk(Next, maps:remove(Label, Unseen), Outcome, Judge);
        {_, Next} -> walk(Next, maps:remove(Label, Unseen), Verdict, Judge)
    end.

%% Follows straight-line code, and adds where it may branch to Labels.
run([], Labels, _) ->
    {raises, Labels};
run([{label, Label} | _], Labels, _) ->
    {raises, [Label | Labels]};
run([Instruction | Rest], Labels, Judge) ->
    case effect(Instruction) of
        returns -> {works, Labels};
        goes_on -> run(Rest, targets(Instruction) ++ Labels, Judge);
        leaves -> {raises, targets(Instruction) ++ Labels};
        {tail_call, Callee} -> {Judge(Callee), Labels};
        {call, Callee} ->
            case Judge(Callee) of
                works -> run(Rest, Labels, Judge);
                Verdict -> {Verdict, Labels}
            end
    end.

effect(return) -> returns;
effect({apply_last, _, _}) -> returns;
effect({Op, _, Callee}) when Op =:= call; Op =:= call_ext -> {call, callee(Callee)};
effect({Op, _, Callee}) when Op =:= call_only; Op =:= call_ext_only -> {tail_call, callee(Callee)};
effect({Op, _, Callee, _}) when Op =:= call_last; Op =:= call_ext_last -> {tail_call, callee(Callee)};
effect(Instruction) ->
    Op = if is_tuple(Instruction) -> element(1, Instruction); true -> Instruction end,
    Leaving = [jump, select_val, select_tuple_arity, wait, loop_rec_end, func_info, badmatch, badrecord, case_end,
               if_end, try_case_end, raise, raw_raise],
    case lists:member(Op, Leaving) of
        true -> leaves;
        false -> goes_on
    end.

callee({extfunc, Module, Name, Arity}) -> {Module, Name, Arity};
callee({_, _, _} = Local) -> Local.

targets({f, Label}) -> [Label];
targets({literal, _}) -> [];
targets(Operands) when is_tuple(Operands) -> targets(tuple_to_list(Operands));
targets([First | Rest]) -> targets(First) ++ targets(Rest);
targets(_) -> [].

code_of(Module, Survey) ->
    remember({code, Module}, Survey, fun() ->
        case file_of(Module, Survey) of
            {ok, Beam, _} -> disassemble(Beam);
            _ -> error
        end
    end).

file_of(Module, Survey) ->
    remember({file, Module}, Survey, fun() ->
        Folders = code:get_path() ++ [filename:join(code:lib_dir(erts), "ebin")],
        case code:where_is_file(Folders, atom_to_list(Module) ++ ".beam") of
            non_existing ->
                no_module;
            Path ->
                case purlin_beam_file:read(Path) of
                    {ok, Beam} -> {ok, Beam, purlin_beam_tables:read(Beam)};
                    {error, Text} -> {unreadable, Text}
                end
        end
    end).

remember(Key, Survey, Compute) ->
    case ets:lookup(Survey, Key) of
        [{_, Value}] ->
            Value;
        [] ->
            Value = Compute(),
            true = ets:insert(Survey, {Key, Value}),
            Value
    end.
