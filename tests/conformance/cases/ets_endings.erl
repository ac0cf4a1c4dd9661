%% ETS at the ends of a table, while it is fixed, and while it is deleted.
-module(ets_endings).
-export([main/0]).

-import(check, [attempt/1]).

main() ->
    Types = [set, ordered_set, bag, duplicate_bag],
    check:run([{past_the_end, fun past_the_end/2, check:pairs(Types, [false, true])},
               {end_as_key, fun end_as_key/1, Types},
               {deleted_key, fun deleted_key/2, check:pairs(Types, [false, true])},
               {slots, fun slots/0},
               {fixation, fun fixation/1, Types},
               {fixed_and_emptied, fun fixed_and_emptied/1, Types},
               {fixer_exits, fun fixer_exits/0},
               {continuation_of_deleted, fun continuation_of_deleted/1, Types},
               {renamed_to_itself, fun renamed_to_itself/0},
               {heirs, fun heirs/0},
               {during_deletion, fun during_deletion/2,
                check:pairs([insert_new, lookup, member, update_counter, first, size], [false, true])}]).

table(Type, Keys) ->
    Table = ets:new(t, [Type, public]),
    ets:insert(Table, [{Key, 0} || Key <- Keys]),
    Table.

past_the_end(Type, Fixed) ->
    Table = table(Type, [1]),
    ets:safe_fixtable(Table, Fixed),
    [attempt(fun() -> ets:Step(Table, Key) end) || Type =:= ordered_set orelse not Fixed,
                                                    Step <- [next, prev], Key <- [1, '$end_of_table']].

end_as_key(Type) ->
    Table = table(Type, ['$end_of_table']),
    [ets:first(Table), attempt(fun() -> ets:next(Table, '$end_of_table') end), ets:tab2list(Table)].

deleted_key(Type, Fixed) ->
    Table = table(Type, [1]),
    ets:safe_fixtable(Table, Fixed),
    ets:delete(Table, 1),
    [attempt(fun() -> ets:next(Table, 1) end), ets:first(Table), ets:info(Table, size), ets:member(Table, 1)].

slots() ->
    [[attempt(fun() -> ets:slot(table(ordered_set, Keys), Slot) end) || Slot <- [-1, 0, 1, 2, 3]]
     || Keys <- [[], [a, b]]].

fixation(Type) ->
    Table = table(Type, [1]),
    Fixers = fun() -> case ets:info(Table, safe_fixed_monotonic_time) of {_, List} -> List; Other -> Other end end,
    [{ets:safe_fixtable(Table, Fix), ets:info(Table, fixed), Fixers()} || Fix <- [false, true, true, false, false]].

fixed_and_emptied(Type) ->
    Table = table(Type, [1, 2, 3]),
    ets:safe_fixtable(Table, true),
    ets:delete_all_objects(Table),
    [ets:next(Table, 2), ets:insert_new(Table, {2, 1}), ets:tab2list(Table), ets:delete(Table), ets:info(Table)].

fixer_exits() ->
    Table = table(set, [1]),
    check:await(spawn_monitor(fun() -> ets:safe_fixtable(Table, true) end)),
    ets:info(Table, safe_fixed).

continuation_of_deleted(Type) ->
    Table = table(Type, lists:seq(1, 10)),
    {_, More} = ets:match(Table, '$1', 1),
    ets:delete(Table),
    [attempt(fun() -> ets:match(More) end), ets:match('$end_of_table')].

renamed_to_itself() ->
    ets:new(own_name, [named_table]),
    attempt(fun() -> ets:rename(own_name, own_name) end).

heirs() ->
    Heir = self(),
    Owner = fun() -> ets:safe_fixtable(ets:new(t, [{heir, Heir, gift}]), true) end,
    check:await(spawn_monitor(Owner)),
    {'ETS-TRANSFER', Table, _, gift} = check:next(),
    [ets:info(Table, heir) =:= self(), ets:info(Table, owner) =:= self(), ets:info(Table, safe_fixed)].

%% An operation sees the table whole or gone, and never empty.
during_deletion(Operation, Concurrent) ->
    lists:usort(lists:append([race(Operation, Concurrent) || _ <- lists:seq(1, 10)])).

race(Operation, Concurrent) ->
    Table = ets:new(t, [public, {write_concurrency, Concurrent}]),
    Rows = [{Key, 1} || Key <- lists:seq(1, 40)],
    ets:insert(Table, Rows),
    Owner = self(),
    Users = [spawn_monitor(fun() -> Owner ! started, exit(use(Operation, Table, Rows)) end) || _ <- [1, 2]],
    [receive started -> ok end || _ <- Users],
    ets:delete(Table),
    [check:await(User) || User <- Users].

use(Operation, Table, Rows) ->
    try is_whole(Operation, Table, Rows) of
        true -> use(Operation, Table, Rows);
        false -> seen_empty
    catch
        error:badarg -> gone
    end.

is_whole(insert_new, Table, Rows) -> not ets:insert_new(Table, Rows);
is_whole(lookup, Table, _) -> ets:lookup(Table, 1) =/= [];
is_whole(member, Table, _) -> ets:member(Table, 1);
is_whole(update_counter, Table, _) -> ets:update_counter(Table, 1, 0, {1, 0}) =:= 1;
is_whole(first, Table, _) -> ets:first(Table) =/= '$end_of_table';
is_whole(size, Table, _) -> case ets:info(Table, size) of undefined -> error(badarg); Size -> Size =/= 0 end.
