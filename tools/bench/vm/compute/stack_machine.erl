%% A bytecode machine whose state is a map of known shape, as an Elixir struct is.
-module(stack_machine).
-export([run/0]).

run() ->
    Program = persistent_term:get(program, {{push, 3}, {load, counter}, multiply, {load, total}, add, {push, 65521},
                                            remainder, store, count_down, {unless_zero, 1}, stop}),
    step(#{kind => machine, program => Program, pc => 1, stack => [], counter => 500000, total => 0, steps => 0}).

step(#{program := Program, pc := Pc, steps := Steps} = Machine) ->
    case element(Pc, Program) of
        stop -> {Steps, map_get(total, Machine)};
        Instruction -> step(execute(Instruction, Machine#{pc := Pc + 1, steps := Steps + 1}))
    end.

execute({push, Value}, #{stack := Stack} = M) -> M#{stack := [Value | Stack]};
execute({load, Name}, #{stack := Stack} = M) -> M#{stack := [map_get(Name, M) | Stack]};
execute(add, #{stack := [B, A | Stack]} = M) -> M#{stack := [A + B | Stack]};
execute(multiply, #{stack := [B, A | Stack]} = M) -> M#{stack := [A * B | Stack]};
execute(remainder, #{stack := [B, A | Stack]} = M) -> M#{stack := [A rem B | Stack]};
execute(store, #{stack := [Value | Stack]} = M) -> M#{stack := Stack, total := Value};
execute(count_down, #{counter := Counter} = M) -> M#{counter := Counter - 1};
execute({unless_zero, _}, #{counter := 0} = M) -> M;
execute({unless_zero, Target}, M) -> M#{pc := Target}.
