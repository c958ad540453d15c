//! The exchanges, on several real ranks.

#[path = "../../tests/common/mpirun.rs"]
mod mpirun;

use otmesh_partition::{Blocks, Comm, IndexMap, Router, Sharing, assign_cells, assign_in_teams, mix};

/// Runs the test called `name` again under `mpirun`, where `body` gets the ranks.
fn on_ranks(name: &str, body: fn(&Comm)) {
    const MARKER: &str = "rank finished";
    if std::env::var_os("OTMESH_TEST_RANK").is_some() {
        let universe = mpi::initialize().unwrap();
        if std::panic::catch_unwind(|| body(&Comm::duplicate(&mpi::topology::SimpleCommunicator::world()))).is_err() {
            mpi::traits::Communicator::abort(&universe.world(), 1);
        }
        return println!("{MARKER}");
    }
    for ranks in [1, 2, 3, 7] {
        let mut mpirun = mpirun::mpirun(ranks);
        mpirun.arg(std::env::current_exe().unwrap()).args(["--exact", name, "--nocapture"]);
        let output = mpirun.env("OTMESH_TEST_RANK", "1").output().unwrap();
        let finished = String::from_utf8_lossy(&output.stdout).matches(MARKER).count();
        assert!(
            output.status.success() && finished == ranks,
            "{ranks} ranks: {}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
}

#[test]
fn rows_travel_and_replies_return() {
    on_ranks("rows_travel_and_replies_return", |comm| {
        // Rank 1 has nothing to send.
        let rows: Vec<u64> =
            (0..if comm.rank() == 1 { 0 } else { 50 }).map(|i| mix(&[comm.rank() as u64, i]) >> 8).collect();
        let home = |row: &u64| (row % comm.size() as u64) as u32;
        let router = Router::new(comm, &rows.iter().map(home).collect::<Vec<_>>());
        let arrivals = router.forward(&rows, 1);
        assert!(arrivals.iter().all(|row| home(row) as usize == comm.rank()));
        assert_eq!(router.backward(&arrivals, 1), rows);

        let blocks = Blocks::new(comm, 5);
        assert_eq!(blocks.fetch(&blocks.range().map(|i| i * i).collect::<Vec<_>>(), &[4, 0, 3, 4]), [16, 0, 9, 16]);
        assert_eq!(comm.broadcast(0, vec![7; comm.rank()]), []);
        let message = comm.first_message((comm.rank() + 2 >= comm.size()).then(|| vec![comm.rank() as u8]));
        assert_eq!(message, Some(vec![comm.size().saturating_sub(2) as u8]));
    });
}

#[test]
fn halos_fetch_and_accumulate_with_neighbours_alone() {
    on_ranks("halos_fetch_and_accumulate_with_neighbours_alone", |comm| {
        let ring = IndexMap::new(comm, 4);
        let ring = ring.with_ghosts([(ring.start() + 4) % ring.total(), ring.start()]);
        let before = comm.traffic();
        let visible = ring.append_ghosts((0..4).map(|i| ring.global(i)).collect());
        assert!((0..).zip(&visible).all(|(local, &global)| ring.local(global) == local));
        let mut sums = [0_u32; 4];
        ring.finish_scatter_reverse(ring.start_scatter_reverse(vec![7; ring.ghosts().len()], 1), &mut sums, 1);
        let neighbours = u32::from(comm.size() > 1);
        assert_eq!(sums, [7 * neighbours, 0, 0, 0]);
        let after = comm.traffic();
        assert_eq!(
            (after.messages - before.messages, after.reductions),
            (2 * u64::from(neighbours), before.reductions)
        );
    });
}

#[test]
fn shared_entities_get_one_owner_and_one_number() {
    on_ranks("shared_entities_get_one_owner_and_one_number", |comm| {
        // A chain, in which every rank also sees one hub.
        let keys = [1000, comm.rank() as u64, comm.rank() as u64 + 1];
        let (index_map, local) =
            Sharing::discover(comm, 3 * comm.size() as u64, 3, vec![0, 1, 2], |entity| [keys[entity as usize]])
                .number(&[0, 1, 2]);
        assert_eq!(index_map.total(), comm.size() as u64 + 2);
        let mut owned = vec![0; index_map.owned_and_ghosts()];
        local.iter().zip(keys).for_each(|(&local, key)| owned[local as usize] = key);
        assert_eq!(index_map.append_ghosts(owned[..index_map.owned()].to_vec()), owned);
    });
}

#[test]
fn parts_are_even_and_their_borders_short() {
    on_ranks("parts_are_even_and_their_borders_short", |comm| {
        // The larger grid has more cells than METIS is shown, and the last is divided among teams of ranks first.
        for (n, team) in [(40_u64, None), (300, None), (60, Some(2))] {
            let cells = Blocks::new(comm, n * n);
            let neighbours = |cell: u64| {
                [
                    cell / n * n + (cell + 1) % n,
                    (cell + n) % (n * n),
                    cell / n * n + (cell + n - 1) % n,
                    (cell + n * n - n) % (n * n),
                ]
            };
            let z_order = |cell: u64| {
                (0..10).map(|bit| ((cell % n) >> bit & 1) << (2 * bit) | ((cell / n) >> bit & 1) << (2 * bit + 1)).sum()
            };
            let facets = || {
                cells
                    .range()
                    .flat_map(|cell| neighbours(cell).map(|other| mix(&[cell.min(other), cell.max(other)])))
                    .collect()
            };
            let curve: Vec<u64> = cells.range().map(z_order).collect();
            let parts = match team {
                None => assign_cells(comm, &curve, facets, 4),
                Some(team) => assign_in_teams(comm, &curve, facets(), 4, team),
            };

            let load = Router::new(comm, &parts).arrivals() as f64;
            assert!(comm.max([load])[0] <= 1.03 * (n * n) as f64 / comm.size() as f64);
            let across = cells.fetch(&parts, &cells.range().flat_map(neighbours).collect::<Vec<_>>());
            let [perimeters] =
                comm.sum([across.iter().enumerate().filter(|&(side, part)| *part != parts[side / 4]).count() as f64]);
            let of_squares = 4.0 * n as f64 * (comm.size() as f64).sqrt();
            assert!(perimeters <= 1.3 * of_squares, "{perimeters} against {of_squares}");
        }
    });
}

#[test]
fn leading_ranks_work_among_themselves() {
    on_ranks("leading_ranks_work_among_themselves", |comm| {
        let before = comm.traffic();
        let count = comm.size().div_ceil(2);
        let sum = comm.leading(count).map(|group| group.sum([group.rank() + 1])[0]);
        assert_eq!(sum, (comm.rank() < count).then_some(count * (count + 1) / 2));
        assert_eq!((comm.traffic() - before).reductions, u64::from(count == comm.size()));
    });
}

#[cfg(target_env = "gnu")]
#[test]
fn metis_spares_the_hosts_random_numbers() {
    unsafe extern "C" {
        safe fn srand(seed: u32);
        safe fn rand() -> i32;
    }
    on_ranks("metis_spares_the_hosts_random_numbers", |comm| {
        srand(42);
        let expected = [rand(), rand()];
        srand(42);
        let first = rand();
        let curve: Vec<u64> = Blocks::new(comm, 4000).range().collect();
        assign_cells(comm, &curve, || curve.iter().flat_map(|&cell| [cell, cell + 1]).collect(), 2);
        assert_eq!([first, rand()], expected);
    });
}
