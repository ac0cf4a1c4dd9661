%% Folds repeated lines. A line is held for the window from when it is first seen, and then comes out once,
%% with the number of times that it was seen on its stream. Groups come out in the order in which they began.
-module(purlin_log_folder).

-export([new/2, add/4, release/2, timeout/2]).
-export_type([folder/0]).

%% Beyond either bound, the oldest group comes out early.
-define(MAX_GROUPS, 10000).
-define(MAX_BYTES, (16 bsl 20)).
%% How many of the newest groups a line is compared with for similarity.
-define(MAX_COMPARED, 64).

-type key() :: {purlin_stdio:stream(), Line :: binary()}.

-record(folder, {
    window :: pos_integer(),
    thousandths :: 0..1000,
    order = queue:new() :: queue:queue({Deadline :: integer(), key(), purlin_log_sink:source()}),
    counts = #{} :: #{key() => pos_integer()},
    newest = [] :: [key()],
    bytes = 0 :: non_neg_integer()
}).

-opaque folder() :: #folder{}.

%% Similar is the greatest edit distance, as a share of the longer line, at which two lines are folded.
-spec new(WindowMs :: pos_integer(), Similar :: number()) -> folder().
new(Window, Similar) -> #folder{window = Window, thousandths = round(Similar * 1000)}.

%% Returns what has become due.
-spec add(purlin_log_sink:source(), binary(), NowMs :: integer(), folder()) -> {[purlin_log_sink:item()], folder()}.
add(Source, Lines, Now, Before) ->
    {Due, Folder} = release(Now, Before),
    Add = fun(Line, Acc) -> add_line(Source, Line, Now, Acc) end,
    {Evicted, Rest} = release(Now, lists:foldl(Add, Folder, purlin_lines:split(Lines))),
    {Due ++ Evicted, Rest}.

-spec release(NowMs :: integer() | all, folder()) -> {[purlin_log_sink:item()], folder()}.
release(Now, Folder) -> release(Now, Folder, []).

%% Milliseconds until a group is due.
-spec timeout(NowMs :: integer(), folder()) -> timeout().
timeout(Now, #folder{order = Order}) ->
    case queue:peek(Order) of {value, {Deadline, _, _}} -> max(0, Deadline - Now); empty -> infinity end.

add_line(#{stream := Stream} = Source, Line, Now, #folder{counts = Counts} = Folder) ->
    case group_of({Stream, Line}, Folder) of
        none ->
            %% A copy, or the line would keep its whole batch in memory.
            Key = {Stream, binary:copy(Line)},
            Folder#folder{order = queue:in({Now + Folder#folder.window, Key, Source}, Folder#folder.order),
                          counts = Counts#{Key => 1}, newest = remember(Key, Folder),
                          bytes = Folder#folder.bytes + byte_size(Line)};
        Key ->
            Folder#folder{counts = Counts#{Key := map_get(Key, Counts) + 1}}
    end.

remember(_Key, #folder{thousandths = 0}) -> [];
remember(Key, #folder{newest = Newest}) -> lists:sublist([Key | Newest], ?MAX_COMPARED).

group_of(Key, #folder{counts = Counts}) when is_map_key(Key, Counts) ->
    Key;
group_of({Stream, Line}, #folder{counts = Counts, newest = Newest, thousandths = Thousandths}) ->
    Matches = fun({OtherStream, Other} = Key) ->
        OtherStream =:= Stream andalso is_map_key(Key, Counts) andalso
            purlin_lines:are_similar(Line, Other, Thousandths)
    end,
    case lists:search(Matches, Newest) of {value, Found} -> Found; false -> none end.

release(Now, #folder{order = Order, counts = Counts, bytes = Bytes} = Folder, Output) ->
    case queue:out(Order) of
        {{value, {Deadline, {_, Line} = Key, Source}}, Rest}
          when Now =:= all; Deadline =< Now; map_size(Counts) > ?MAX_GROUPS; Bytes > ?MAX_BYTES ->
            {Count, Others} = maps:take(Key, Counts),
            release(Now, Folder#folder{order = Rest, counts = Others, bytes = Bytes - byte_size(Line)},
                    emit(Source, Line, Count, Output));
        _ ->
            {[{lines, Source, iolist_to_binary(Text)} || {Source, Text} <- lists:reverse(Output)], Folder}
    end.

emit(Source, Line, 1, [{Source, Earlier} | Output]) ->
    [{Source, [Earlier, Line, $\n]} | Output];
emit(Source, Line, 1, Output) ->
    [{Source, [Line, $\n]} | Output];
emit(Source, Line, Count, Output) ->
    [{Source#{count => Count}, [$[, integer_to_binary(Count), " similar log lines] ", Line, $\n]} | Output].
