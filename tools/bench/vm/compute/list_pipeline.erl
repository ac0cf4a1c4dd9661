%% Maps, filters, zips and folds with funs and comprehensions, as most application code does.
-module(list_pipeline).
-export([run/0]).

-record(order, {id, customer, lines, paid = false}).

run() ->
    Orders = [#order{id = N, customer = N rem 97, lines = [{Item, N rem Item + 1} || Item <- lists:seq(1, 8)]}
              || N <- lists:seq(1, persistent_term:get(orders, 2000))],
    lists:sum([report(Orders, Round) || Round <- lists:seq(1, 200)]).

report(Orders, Round) ->
    Paid = lists:map(fun(Order) -> Order#order{paid = (Order#order.id + Round) rem 3 > 0} end, Orders),
    Open = lists:filter(fun(#order{paid = IsPaid}) -> IsPaid end, Paid),
    Totals = [lists:foldl(fun({Item, Count}, Sum) -> Sum + Item * Count end, 0, Lines) || #order{lines = Lines} <- Open],
    Large = [Customer || {#order{customer = Customer}, Total} <- lists:zip(Open, Totals), Total > 100],
    length(lists:usort(Large)) + lists:max(Totals) + length(lists:flatmap(fun(C) -> [C, C] end, Large)).
