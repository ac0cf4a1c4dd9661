%% The items of erlang:system_info/1 that sum up other answers. The texts are laid out like a crash dump's sections.
-module(purlin_reports).
-export([describe/1]).

-spec describe(taints | emu_args | info | procs | loaded | dist) -> [module()] | [string()] | binary().
describe(taints) ->
    [Module || Module <- erlang:loaded(), has_library(Module)];
describe(emu_args) ->
    {ok, Line} = prim_file:read_file("/proc/self/cmdline"),
    [binary_to_list(Word) || Word <- lists:droplast(binary:split(Line, <<0>>, [global]))];
describe(Item) ->
    unicode:characters_to_binary(text(Item)).

has_library(Module) ->
    try lists:any(fun({Name, Arity}) -> not purlin_code:is_native(Module, Name, Arity) end,
                  erlang:get_module_info(Module, nifs))
    catch error:badarg -> false  % it has just been deleted
    end.

text(info) ->
    ["=memory\n", [field(Name, Bytes) || {Name, Bytes} <- erlang:memory()],
     "=index_table:atom_tab\n", field(limit, erlang:system_info(atom_limit)),
     field(entries, erlang:system_info(atom_count))];
text(procs) ->
    [process(Pid) || Pid <- processes()];
text(loaded) ->
    [field('Current code', erlang:memory(code)) | [[atom_to_list(Module), $\n] || Module <- erlang:loaded()]];
text(dist) ->
    [heading(node, node()), ["=no_distribution\n" || not is_alive()],
     [[heading(Kind, Id), field('Name', Node)]
      || {Type, Kind} <- [{visible, visible_node}, {hidden, hidden_node}],
         {Node, #{connection_id := Id}} <- nodes(Type, #{connection_id => true})]].

process(Pid) ->
    Fields = [{status, 'State'}, {registered_name, 'Name'}, {initial_call, 'Spawned as'}, {parent, 'Spawned by'},
              {message_queue_len, 'Message queue length'}, {links, 'Link list'}, {reductions, 'Reductions'},
              {heap_size, 'Stack+heap'}, {memory, 'Memory'}],
    case process_info(Pid, [backtrace | [Item || {Item, _} <- Fields]]) of
        undefined ->
            [];
        [{backtrace, Stack} | Values] ->
            [heading(proc, Pid),
             [field(Label, Value) || {{_, Label}, {_, Value}} <- lists:zip(Fields, Values), Value =/= []],
             "Stack dump:\n", binary_to_list(Stack)]
    end.

heading(Kind, Subject) -> io_lib:format("=~s:~tw~n", [Kind, Subject]).

field(Label, Value) -> io_lib:format("~s: ~tw~n", [Label, Value]).
