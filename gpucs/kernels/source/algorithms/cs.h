// Standard cuckoo search: the twin of algorithms/cs.py.

struct Algorithm : Run {
  Sorter<whole> first_shuffle, second_shuffle;

  INLINE Algorithm(const Run& run, Workspace& workspace)
      : Run(run), first_shuffle(workspace, count), second_shuffle(workspace, count) {}

  INLINE whole evaluations(whole population) const { return 2 * population; }

  INLINE void step() {
    const Windows levy = random.levy(count), normal = random.normal(count);
    const Row best = nests[position_of_least(values, count)];
    const real size = options.step, pa = options.pa;
    for_rows(count, [&](int nest) {
      const Row heavy = levy[nest], light = normal[nest];
      box.fly(trials[nest], nests[nest], best, [&](int at) { return heavy[at] * light[at] * size; });
    });
    evaluate_trials();
    keep_better();

    const int *first = permutation(first_shuffle), *second = permutation(second_shuffle);
    const real scale = random.draws(1).uniform(0);
    const Windows chances = random.coarse_uniform(count);
    for_rows(count, [&](int nest) {
      const Row own = nests[nest], to = nests[first[nest]], from = nests[second[nest]], chance = chances[nest];
      trials[nest].fill([&](int at) {
        const lanes moved = box.clip((to[at] - from[at]) * scale + own[at], at);
        return chance[at] > pa ? moved : own[at];
      });
    });
    evaluate_trials();
    keep_better();
  }

  INLINE const int* permutation(const Sorter<whole>& sorter) {
    const Draws draws = random.draws(count);
    return sorter.sort(count, [&](int nest) { return whole(draws.bits(nest)); });
  }
};
