// Signing in. It imports nothing, as the console's other scripts need a login.

const form = document.querySelector("form");
const problem = document.getElementById("problem");
const enter = () => location.replace(`./${location.hash}`);

function refuse(text) {
  problem.textContent = text;
  problem.hidden = false;
  form.password.select();
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const body = JSON.stringify({ name: form.user.value, password: form.password.value });
  try {
    const response = await fetch("api/login", { method: "POST", headers: { "Content-Type": "application/json" }, body });
    const answer = await response.json();
    if (!response.ok) return refuse(`${answer.cause} ${answer.remedy}`);
    localStorage.setItem("proof", answer.proof);
    enter();
  } catch {
    refuse("The coordinator does not answer. Try again.");
  }
});

// A link from another site comes without the cookie, also for someone who is signed in.
if (localStorage.getItem("proof")) fetch("api/me").then((response) => response.ok && enter(), () => {});
