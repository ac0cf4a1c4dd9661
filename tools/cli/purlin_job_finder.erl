%% For the commands that take a JOB: finds it in the histories of the connected nodes, and asks its home.
-module(purlin_job_finder).

-export([all/0, choose/1, ask/4, await/2, describe_end/1]).
-export_type([entry/0]).

-define(ASK_MS, 5000).
-define(CALL_MS, 60000).
%% A home that cannot be reached is tried again this often, and this many times.
-define(RETRY_MS, 500).
-define(RETRIES, 20).

%% A purlin_job_history:entry(), and the node that it came from.
-type entry() :: #{home := node(), atom() => term()}.

%% Oldest first.
-spec all() -> [entry()].
all() ->
    Nodes = nodes(),
    Answers = lists:zip(Nodes, erpc:multicall(Nodes, purlin_job_history, list, [], ?ASK_MS)),
    _ = [purlin_request:remark([atom_to_binary(Node), " did not answer, so its jobs are missing"])
         || {Node, {error, {erpc, timeout}}} <- Answers],
    Entries =
        [{Started, Entry#{home => Node}} || {Node, {ok, Found}} <- Answers, #{started := Started} = Entry <- Found],
    [Entry || {_, Entry} <- lists:keysort(1, Entries)].

%% A name means the one such job that is running, or else the latest.
-spec choose(#{job => binary(), _ => _}) -> entry().
choose(Request) ->
    Wanted = maps:get(job, Request, any),
    All = all(),
    Named = [Entry || #{id := Id, name := Name} = Entry <- All, lists:member(Wanted, [any, Id, Name])],
    case [Entry || Entry <- Named, not is_map_key(status, Entry)] of
        [Only] -> Only;
        [] when Named =/= [] -> lists:last(Named);
        [] when Wanted =:= any -> purlin_request:fail("no job is running, and none is remembered");
        [] -> purlin_request:fail(["no job named ", Wanted, " is known",
                                   listing(lists:sublist(lists:reverse(All), 10))]);
        Several -> purlin_request:fail(["several jobs are running; name one by its id", listing(Several)])
    end.

listing(Entries) -> [["\n  ", Id, "  ", Name] || #{id := Id, name := Name} <- Entries].

%% Calls a function on the job's home, riding out a cut link or a restart.
-spec ask(entry(), module(), atom(), list()) -> term().
ask(Entry, Module, Function, Arguments) -> ask(Entry, Module, Function, Arguments, ?RETRIES).

ask(#{home := Home, id := Id} = Entry, Module, Function, Arguments, Retries) ->
    try erpc:call(Home, Module, Function, Arguments, ?CALL_MS) of
        %% A node that has just come back may not have opened its store yet.
        unknown when Retries > 0, Retries < ?RETRIES, map_get(stored, Entry) ->
            ask_again(Entry, Module, Function, Arguments, Retries);
        unknown -> purlin_request:fail([atom_to_binary(Home), " no longer knows job ", Id]);
        Result -> Result
    catch
        _:Why when Retries > 0, Why =/= {erpc, timeout} ->
            ask_again(Entry, Module, Function, Arguments, Retries);
        error:{erpc, _} ->
            purlin_request:fail(["lost ", atom_to_binary(Home), ", which keeps job ", Id])
    end.

ask_again(Entry, Module, Function, Arguments, Retries) ->
    timer:sleep(?RETRY_MS),
    ask(Entry, Module, Function, Arguments, Retries - 1).

%% Gives the job's entry once it has ended. Until then Meanwhile is called with it, about every second.
-spec await(entry(), Meanwhile :: fun((entry()) -> term())) -> entry().
await(#{status := _} = Entry, _Meanwhile) ->
    Entry;
await(#{id := Id, home := Home} = Entry, Meanwhile) ->
    _ = Meanwhile(Entry),
    await((ask(Entry, purlin_job_history, await, [Id]))#{home => Home}, Meanwhile).

%% Says how a job ended, unless that was well.
-spec describe_end(#{status := 0..255, _ => _}) -> ok.
describe_end(#{status := 0}) ->
    ok;
describe_end(#{id := Id, status := Status, reason := Reason}) ->
    purlin_request:remark(["job ", Id, " ended with status ", integer_to_list(Status), ": ", Reason]).
