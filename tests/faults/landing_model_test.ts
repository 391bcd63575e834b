import { forSeeds } from "../support/random.ts";
import { runLandingModel } from "./landing_model.ts";

Deno.test("each line counts once while files grow, move, rotate and are linked, copied and corrected", async () => {
  await forSeeds(Number(Deno.env.get("SILT_LANDING_SEEDS") ?? 12), runLandingModel);
});
