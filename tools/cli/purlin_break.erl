%% The reports that the Ctrl-C menu offers.
-module(purlin_break).

-export([report/1]).

%% Prints the report that the menu lists under this letter.
-spec report(char()) -> ok.
report(Letter) ->
    io:put_chars(standard_error, text(Letter)).

text($v) ->
    erlang:system_info(system_version);
text($l) ->
    [io_lib:format("~tw~n", [Module]) || Module <- lists:sort(erlang:loaded())];
text($i) ->
    Counts = [{Item, erlang:system_info(Item)} || Item <- [process_count, port_count, atom_count]],
    [io_lib:format("~w: ~w~n", [Name, Value]) || {Name, Value} <- Counts ++ erlang:memory()];
text($p) ->
    Items = [registered_name, status, message_queue_len, memory, reductions, current_stacktrace],
    [io_lib:format("~w ~tp~n", [Pid, Info]) || Pid <- processes(), Info <- [process_info(Pid, Items)], is_list(Info)].
