"""Seeded sites with every rule, all of one structure so that they share their compiled programs."""

import numpy as np

from jaxlea.microgrid import Forecast, Site


def random_site(seed, steps):
    """A site, a forecast in half hours, and a measured state, which is now and then outside its limits."""
    rng = np.random.default_rng(seed)

    def amount(high, zero=0.15):
        return float(rng.uniform(0, high) * (rng.random() > zero))

    def generator(name, ramps):
        top = 10 + amount(70)
        least = amount(0.6 * top, zero=0.2)
        outputs = np.linspace(least, top, 4)
        fuel = np.cumsum([amount(4), *(np.diff(outputs) * rng.uniform(0.15, 0.4, 3))])
        unit = {"name": name, "min_kw": least, "max_kw": top, "fuel_price": 1 + amount(1), "upkeep": amount(0.1)}
        unit |= {"fuel_curve": np.stack([outputs, fuel], axis=1).tolist(), "start_cost": amount(9), "co2_kg": 2.6}
        unit |= {"min_up_hours": 0.1 + amount(2), "min_down_hours": amount(2), "previous_hours": amount(2)}
        unit |= {"previous_kw": float(rng.uniform(least, top) * (rng.random() < 0.4))}
        return unit | ({"ramp_up_kw": 10 + amount(80), "ramp_down_kw": 10 + amount(80)} if ramps else {})

    def battery(name):
        low, first, high = (float(each) for each in np.sort(rng.uniform(0, 60, 3)))
        unit = {"name": name, "min_kwh": low, "max_kwh": high, "initial_kwh": first, "self_discharge": amount(0.03)}
        unit |= {"max_charge_kw": 2 + amount(40), "max_discharge_kw": amount(40), "final_kwh": amount(first + 1)}
        unit |= {"charge_efficiency": 1 - amount(0.3), "discharge_efficiency": 1 - amount(0.3)}
        return unit | {"final_kwh": min(unit["final_kwh"], high), "wear_cost": amount(0.1), "refill_cost": amount(1)}

    site = Site(
        unserved_cost=2 + amount(10),
        generators=[generator("a", ramps=True), generator("b", ramps=False)],
        batteries=[battery("c"), battery("d")],
        grid={"max_import_kw": amount(60), "max_export_kw": amount(30, zero=0.4), "surcharge": amount(0.2)}
        | {"demand_charge": 0.01 + amount(2), "peak_so_far_kw": amount(40), "co2_kg": 0.3},
    )
    load, pv, wind = (np.array([amount(*each) for _ in range(steps)]) for each in [(160, 0.03), (50, 0.4), (30, 0.5)])
    prices = {"price": rng.uniform(-0.3, 1, steps), "sell_price": rng.uniform(-0.2, 0.6, steps)}
    state = {"c": amount(70), "a": amount(90)} if seed % 4 == 0 else {}
    return site, Forecast(load_kw=load, pv_kw=pv, wind_kw=wind, **prices, step_minutes=30), state
